"""What any operator may look at."""

import io
from dataclasses import fields
from typing import Any

from ebthub.archive import search, summaries, trace
from ebthub.basics import spreadsheets
from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.stamps import HOUR, MINUTE, stamp
from ebthub.certify import reports
from ebthub.core import audit
from ebthub.core.alerts import alerts, outbox
from ebthub.core.custody import mailboxes, statistics
from ebthub.core.custody.messages import Message
from ebthub.core.hub import Tx
from ebthub.core.parties import hub_keys, parties, registration
from ebthub.markets.ontario.routing import routes
from ebthub.markets.rgma import report as gateway_report
from ebthub.monitor import watch
from ebthub.plugin.operations import Call, download
from ebthub.web.messages import Response

Data = dict[str, Any]

PAGE = 50
MOST_EXPORTED = 50_000
# For each range of the chart: seconds a bar, and bars.
RANGES = {"5m": (10, 30), "1h": (2 * MINUTE, 30), "24h": (HOUR, 24)}
_EXPORTED = (
    "received",
    "doc_id",
    "market",
    "type",
    "party",
    "reference",
    "sender",
    "recipient",
    "state",
    "verdict",
    "cause",
    "fate",
    "standing",
)


async def status(call: Call) -> Data:
    return watch.summary(await call.node.read(watch.duties, call.node.hub))


async def traffic(call: Call) -> Data:
    def read(tx: Tx) -> Data:
        # By default the shortest that shows all there is, so that a new hub's chart is not one bar.
        age = statistics.age(tx)
        fitting = (name for name, (step, steps) in RANGES.items() if age < step * steps)
        chosen = call.text("range") or next(fitting, "24h")
        if chosen not in RANGES:
            raise HubError(f"range must be one of {', '.join(RANGES)}")
        return {"range": chosen, "traffic": statistics.traffic(tx, *RANGES[chosen])}

    return await call.node.read(read)


def _query(call: Call) -> search.Query:
    return search.Query(**{field.name: call.text(field.name) for field in fields(search.Query)})


async def messages(call: Call) -> Data:
    def read(tx: Tx) -> Data:
        found = search.find(tx, _query(call), PAGE + 1, call.number("before"))
        rows = summaries.listing(tx, found[:PAGE])
        return {"messages": rows, "next": found[PAGE - 1].id if len(found) > PAGE else None}

    return await call.node.read(read)


async def messages_csv(call: Call) -> Response:
    def read(tx: Tx) -> tuple[int, bytes]:
        found = search.find(tx, _query(call), MOST_EXPORTED + 1)
        if len(found) > MOST_EXPORTED:
            raise HubError(f"over {MOST_EXPORTED:,} messages match; narrow the search")
        return len(found), spreadsheets.write(_EXPORTED, summaries.listing(tx, found))

    count, content = await call.node.read(read)
    await call.change(audit.record, "search.exported", "archive", rows=count)
    return download("messages.csv", "text/csv; charset=utf-8", io.BytesIO(content))


def journey_of(tx: Tx, doc_id: str, transaction: str = "") -> trace.Journey:
    message: Message | None = trace.original(tx, doc_id)
    if message is None:
        raise NotFound("there is no such message")
    return trace.journey(tx, message, transaction)


async def message(call: Call) -> Data:
    return await call.node.read(lambda tx: journey_of(tx, call.text("doc_id"), call.text("transaction")).as_json())


async def all_parties(call: Call) -> Data:
    return {
        "parties": await call.node.read(lambda tx: [registration.summary(tx, party) for party in parties.every(tx)])
    }


async def party(call: Call) -> Data:
    def read(tx: Tx) -> Data:
        found = parties.on_record(tx, call.text("id"))
        mailbox = [summaries.delivery_summary(delivery) for delivery in mailboxes.open_for(tx, found.id, PAGE)]
        return {"party": registration.summary(tx, found), "mailbox": mailbox}

    return await call.node.read(read)


async def keys(call: Call) -> Data:
    return {"keys": await call.node.read(hub_keys.inventory)}


async def all_mailboxes(call: Call) -> Data:
    return {
        "mailboxes": await call.node.read(lambda tx: [mailboxes.summary(tx, each.id) for each in parties.every(tx)])
    }


async def all_routes(call: Call) -> Data:
    return {"routes": await call.node.read(routes.listing)}


async def all_alerts(call: Call) -> Data:
    def read(tx: Tx) -> Data:
        listed = alerts.listing(tx, cleared_too=call.text("all") == "true")[-200:]
        return {"alerts": [alerts.summary(tx, alert) for alert in reversed(listed)], "mail_waiting": outbox.waiting(tx)}

    return await call.node.read(read)


async def certifications(call: Call) -> Data:
    rows = await call.node.read(reports.kept)
    return {
        "certifications": [{"id": row.id, "at": stamp(row.at), "hub": row.hub_id, "result": row.result} for row in rows]
    }


async def certification(call: Call) -> Data:
    if report := await call.node.read(reports.find, call.number("id") or 0):
        return report.model_dump(mode="json")
    raise NotFound("there is no such report")


async def _gateway_report(call: Call) -> gateway_report.Report:
    return await call.node.read(gateway_report.of, gateway_report.day_of(call.text("date"), call.node.hub.now()))


async def rgma_report(call: Call) -> Data:
    return vars(await _gateway_report(call))


async def rgma_report_text(call: Call) -> Response:
    report = await _gateway_report(call)
    return download(f"rgma-{report.day}.txt", "text/plain; charset=utf-8", io.BytesIO(report.as_text().encode()))


async def rgma_report_csv(call: Call) -> Response:
    report = await _gateway_report(call)
    return download(f"rgma-{report.day}.csv", "text/csv; charset=utf-8", io.BytesIO(report.as_csv()))


async def audit_trail(call: Call) -> Data:
    entries = await call.node.read(audit.latest, 100, people_only=call.text("all") != "true")
    return {"entries": [audit.summary(entry) for entry in entries]}
