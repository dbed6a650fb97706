"""An account's history, the requests that wait for a reply, and the monthly report."""

import io

from pydantic import Field

from ebthub.archive import backfill, conversations, monthly, search, summaries
from ebthub.console.operations.messages import Filters
from ebthub.console.shapes import Exchanged, ListedMessage
from ebthub.core.hub import Tx
from ebthub.plugin import monthly_report
from ebthub.plugin.operations import Call, Csv, Given, Shape, download, only_looks, open_to_participants

_PAGE = 100


class OfAccount(Filters):
    account: str = Field(max_length=255)


class Event(Exchanged):
    fate: str
    why: str


class History(Shape):
    messages: list[ListedMessage]
    timeline: list[Event]
    is_index_behind: bool


@open_to_participants
@only_looks
async def history(call: Call, given: OfAccount) -> History:
    """The latest documents and transactions that name an account. A POST, to keep the number out of the URL."""

    def read(tx: Tx) -> History:
        found = search.find(tx, given.query(), 200)
        doc_ids = {each.doc_id for each in found}
        timeline = [each for each in conversations.history(tx, given.account) if each["doc_id"] in doc_ids]
        return History(messages=summaries.listing(tx, found), timeline=timeline, is_index_behind=backfill.is_behind(tx))

    await call.change(search.audit_account, given.account)
    return await call.read(read)


class Owed(Exchanged):
    waiting: str
    seconds: int
    place: str


class WhichRequests(Given):
    party: str = ""
    after: str = Field("", pattern=r"^([0-9]{1,17}:.*)?$")


class Unanswered(Shape):
    requests: list[Owed]
    next: str | None
    is_index_behind: bool


@open_to_participants
async def unanswered(call: Call, given: WhichRequests) -> Unanswered:
    """Requests with no Accept or Reject yet, oldest first, 100 a page."""

    def read(tx: Tx) -> Unanswered:
        rows = conversations.unanswered(tx, given.party, _PAGE + 1, given.after)
        following = rows[_PAGE - 1]["place"] if rows[_PAGE:] else None
        return Unanswered(requests=rows[:_PAGE], next=following, is_index_behind=backfill.is_behind(tx))

    return await call.read(read)


class OfMonth(Given):
    month: str = ""
    party: str = ""


class Figure(Shape):
    month: str
    party: str
    measure: str
    detail: str
    count: int | float


class Monthly(Shape):
    month: str
    rows: list[Figure]


@open_to_participants
async def report(call: Call, given: OfMonth) -> Monthly:
    """The monthly report."""
    month, rows = await call.read(monthly_report.of, given.month, given.party)
    return Monthly(month=month, rows=rows)


@open_to_participants
async def report_csv(call: Call, given: OfMonth) -> Csv:
    """The same as CSV."""
    month, rows = await call.read(monthly_report.of, given.month, given.party)
    return download(f"report-{month}.csv", "text/csv; charset=utf-8", io.BytesIO(monthly.as_csv(rows)))
