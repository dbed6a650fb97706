"""What the hub has on record: certification reports, and the audit trail."""

import base64
import hashlib
import re
from typing import Annotated, Any

from ebthub.basics.errors import NotFound
from ebthub.basics.stamps import stamp
from ebthub.certify import reports
from ebthub.certify.results import Report
from ebthub.console.operations.health import Numbered, Which
from ebthub.core import audit
from ebthub.plugin.operations import Call, Given, Shape
from ebthub.web.messages import Response


class Run(Shape):
    id: int
    at: str
    hub: str
    result: str


class Runs(Shape):
    certifications: list[Run]


async def certifications(call: Call, given: Given) -> Runs:
    """The certification runs that this hub has kept."""
    rows = await call.node.read(reports.kept)
    return Runs(certifications=[Run(id=row.id, at=stamp(row.at), hub=row.hub_id, result=row.result) for row in rows])


async def certification(call: Call, given: Numbered) -> Report:
    """One run's report."""
    if report := await call.node.read(reports.find, given.id):
        return report
    raise NotFound("there is no such report")


async def certification_page(call: Call, given: Numbered) -> Annotated[Response, "text/html"]:
    """The very file that is handed over, so its style is inline, and is allowed by its hash alone."""
    html = reports.as_html(await certification(call, given))
    style = re.findall(r"<style>(.*?)</style>", html, re.S)[0]
    allowed = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; style-src 'sha256-{allowed}'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    )
    return Response(200, "text/html; charset=utf-8", html.encode(), [("Content-Security-Policy", policy)])


class Entry(Shape):
    id: int
    at: str
    actor: str
    action: str
    subject: str
    detail: dict[str, Any]
    hash: str


class Entries(Shape):
    entries: list[Entry]


async def audit_trail(call: Call, given: Which) -> Entries:
    """The latest 100 audit entries."""
    entries = await call.node.read(audit.latest, 100, people_only=not given.all)
    return Entries(entries=[audit.summary(entry) for entry in entries])
