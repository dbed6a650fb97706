"""Which page shows what, and what each form does."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ebthub.certify import reports
from ebthub.certify.results import Report
from ebthub.console import actions, reads
from ebthub.plugin.operations import Call, Operation, Route
from ebthub.web.messages import Response


@dataclass(frozen=True)
class Page:
    """Its operations' results, merged, are the template's values."""

    template: str
    operations: Sequence[Operation] = ()


@dataclass(frozen=True)
class Form:
    action: Operation
    # Where to go afterwards; the page there shows what was done.
    then: str = ""
    # The page that shows the action's result, or that shows the form again if it is refused.
    template: str = ""


async def _report(call: Call) -> Response:
    """The very file that is handed over, so its style is inline, and is allowed by its hash alone."""
    html = reports.as_html(Report.model_validate(await reads.certification(call)))
    style = re.findall(r"<style>(.*?)</style>", html, re.S)[0]
    allowed = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; style-src 'sha256-{allowed}'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    )
    return Response(200, "text/html; charset=utf-8", html.encode(), [("Content-Security-Policy", policy)])


ROUTES: list[Route[Page | Form]] = [
    Route("GET", "/", Page("overview", [reads.status, reads.traffic, reads.all_alerts])),
    Route("GET", "/messages", Page("search", [reads.messages])),
    Route("GET", "/messages.csv", Page("", [reads.messages_csv])),
    Route("GET", "/messages/{doc_id}", Page("message", [reads.message])),
    Route("POST", "/messages/{doc_id}/requeue", Form(actions.requeue, "/messages/{doc_id}")),
    Route("POST", "/messages/{doc_id}/release", Form(actions.release, "/messages/{doc_id}")),
    Route("POST", "/messages/{doc_id}/content", Form(actions.content, template="content")),
    Route("POST", "/messages/{doc_id}/evidence", Form(actions.evidence_bundle)),
    Route("GET", "/parties", Page("parties", [reads.all_parties])),
    Route("GET", "/peers", Page("peers", [reads.all_parties, reads.status])),
    Route("GET", "/new-party", Page("new_party")),
    Route("POST", "/parties", Form(actions.add_party, "/parties/{id}", "new_party")),
    Route("GET", "/parties/{id}", Page("party", [reads.party, reads.keys])),
    Route("POST", "/parties/{id}/suspend", Form(actions.suspend, "/parties/{id}")),
    Route("POST", "/parties/{id}/resume", Form(actions.resume, "/parties/{id}")),
    Route("POST", "/parties/{id}/keys", Form(actions.add_key, "/parties/{id}")),
    Route("POST", "/parties/{id}/pull", Form(actions.pull, "/peers")),
    Route("POST", "/parties/{id}/refresh-routes", Form(actions.refresh_routes, "/routes")),
    Route("GET", "/keys", Page("keys", [reads.keys])),
    Route("GET", "/mailboxes", Page("mailboxes", [reads.all_mailboxes])),
    Route("GET", "/routes", Page("routes", [reads.all_routes])),
    Route("GET", "/alerts", Page("alerts", [reads.all_alerts])),
    Route("POST", "/alerts/{id}/acknowledge", Form(actions.acknowledge, "/alerts")),
    Route("GET", "/certifications", Page("certifications", [reads.certifications])),
    Route("GET", "/certifications/{id}", Page("", [_report])),
    Route("GET", "/rgma", Page("rgma", [reads.rgma_report])),
    Route("GET", "/rgma/report.txt", Page("", [reads.rgma_report_text])),
    Route("GET", "/rgma/report.csv", Page("", [reads.rgma_report_csv])),
    Route("GET", "/audit", Page("audit", [reads.audit_trail])),
]
