"""Finding messages, and acting on one."""

import io
import tempfile
from typing import IO, Annotated

from ebthub.archive import contents, evidence, search, summaries, trace
from ebthub.basics import spreadsheets
from ebthub.basics.errors import HubError, NotFound
from ebthub.console.shapes import Journey, ListedMessage
from ebthub.core import audit, giving_up
from ebthub.core.custody import requeue as requeuing
from ebthub.core.hub import Tx
from ebthub.plugin import market
from ebthub.plugin.operations import Call, Csv, Done, Given, Number, Shape, download, open_to_participants
from ebthub.web.messages import Response

PAGE = 50
MOST_EXPORTED = 50_000
_EXPORTED = "received doc_id market type party reference sender recipient state verdict cause fate standing"


class Filters(Given):
    reference: str = ""
    party: str = ""
    status: str = ""
    market: str = ""
    since: str = ""
    until: str = ""
    type: str = ""

    def query(self) -> search.Query:
        if self.market not in ("", *market.codes()):
            raise HubError(f"the market must be one of {', '.join(market.codes())}")
        return search.Query(**self.model_dump(exclude={"before"}))


class PagedFilters(Filters):
    before: Number | None = None


class Messages(Shape):
    messages: list[ListedMessage]
    next: int | None


@open_to_participants
async def find(call: Call, given: PagedFilters) -> Messages:
    """Search, newest first, 50 a page."""

    def read(tx: Tx) -> Messages:
        found = search.find(tx, given.query(), PAGE + 1, given.before)
        rows = summaries.listing(tx, found[:PAGE])
        return Messages(messages=rows, next=found[PAGE - 1].id if len(found) > PAGE else None)

    return await call.read(read)


@open_to_participants
async def as_csv(call: Call, given: Filters) -> Csv:
    """The same search as CSV, up to 50,000 rows."""

    def read(tx: Tx) -> tuple[int, bytes]:
        found = search.find(tx, given.query(), MOST_EXPORTED + 1)
        if len(found) > MOST_EXPORTED:
            raise HubError(f"over {MOST_EXPORTED:,} messages match; narrow the search")
        return len(found), spreadsheets.write(_EXPORTED.split(), summaries.listing(tx, found))

    count, content = await call.read(read)
    await call.change(audit.record, "search.exported", "archive", rows=count)
    return download("messages.csv", "text/csv; charset=utf-8", io.BytesIO(content))


class OfMessage(Given):
    doc_id: str


class OfTransaction(OfMessage):
    transaction: str = ""


def _journey_of(tx: Tx, doc_id: str, transaction: str = "") -> trace.Journey:
    message = trace.original(tx, doc_id)
    if message is None:
        raise NotFound("there is no such message")
    return trace.journey(tx, message, transaction)


@open_to_participants
async def journey(call: Call, given: OfTransaction) -> Journey:
    """The journey that includes this message or delivery."""
    return Journey(**(await call.read(_journey_of, given.doc_id, given.transaction)).as_json())


async def requeue(call: Call, given: OfMessage) -> Done:
    """Try a held message again, or list a delivery again."""
    hub = call.node.hub
    return Done(
        done=await call.node.wait_on(lambda: requeuing.requeue(hub, call.actor, market.routers(), given.doc_id))
    )


async def release(call: Call, given: OfMessage) -> Done:
    """Let the documents behind a held one pass."""
    return Done(done=await call.change(requeuing.release, given.doc_id))


class WithReason(OfMessage):
    reason: str


async def give_up(call: Call, given: WithReason) -> Done:
    """Give up on a held message or a delivery, and tell its sender the reason."""
    return Done(done=await call.change(giving_up.give_up, market.routers(), given.doc_id, given.reason))


class Content(Shape):
    doc_id: str
    content: str
    whole: bool


async def content(call: Call, given: OfMessage) -> Content:
    """Read the first 256 KB of a message or delivery."""
    text, whole = await call.node.wait_on(lambda: contents.view(call.node.hub, call.actor, given.doc_id))
    return Content(doc_id=given.doc_id, content=text, whole=whole)


async def evidence_bundle(call: Call, given: OfMessage) -> Annotated[Response, "application/zip"]:
    """The journey's evidence bundle."""
    found = await call.read(_journey_of, given.doc_id)

    def pack() -> IO[bytes]:
        file = tempfile.TemporaryFile(dir=call.node.hub.home.run)  # noqa: SIM115
        evidence.export(call.node.hub, call.actor, [found], file)
        return file

    return download(f"evidence-{found.message.doc_id}.zip", "application/zip", await call.node.wait_on(pack))
