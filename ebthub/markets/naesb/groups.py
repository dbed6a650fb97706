"""The interchanges and functional groups that we have sent, and the TA1s and 997s that answer them.

Each has a row, in the order of its file, so an interchange's groups are the rows between it and the next one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, bindparam, exists, func, literal_column, select, update

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, push_queue
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.outcome import Effect
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Hub, Tx, Values
from ebthub.core.parties.parties import Party
from ebthub.markets.naesb.details import Post
from ebthub.markets.naesb.tables import x12_groups
from ebthub.markets.naesb.x12.envelopes import INTERCHANGE, Answer, Interchange
from ebthub.store.tables import Text, deliveries, messages, pushes

# The most rows, and the most files, that one transaction deals with. Other writers may be waiting for it.
_PAGE, _FILES_A_TRANSACTION = 2500, 25

_g, _next = x12_groups.c, x12_groups.alias("next").c
_OF_FILE = _g.message_id == bindparam("message")
_ROW = update(x12_groups).where(_OF_FILE, _g.position == bindparam("at")).values(status=bindparam("given"))
# A group's first answer stands. So does an interchange's rejection, which also answers for its groups.
_ANSWER_GROUP = _ROW.where(_g.status.is_(None))
_ANSWER_INTERCHANGE = _ROW.where(_g.status.is_distinct_from("R"), _g.status.is_distinct_from(bindparam("given")))


def _is_interchange(columns: Any) -> ColumnElement[bool]:
    """The parameter `prefix` is the beginning of an interchange's link."""
    return func.substr(columns.link, 1, func.length(bindparam("prefix", type_=Text))) == bindparam("prefix")


_NEXT_INTERCHANGE = (
    select(_next.position)
    .where(_next.message_id == bindparam("message"), _next.position > bindparam("at"), _is_interchange(_next))
    .order_by(_next.position)
    .limit(1)
)
_REJECT_GROUPS = (
    update(x12_groups)
    .where(_OF_FILE, _g.status.is_(None), _g.position > bindparam("at"))
    .where(_g.position < func.coalesce(_NEXT_INTERCHANGE.scalar_subquery(), 2**31 - 1))
    .values(status="R")
)
_GROUPS = select(_g.status).where(_OF_FILE, ~_is_interchange(_g))
_has_groups = exists().where(
    _next.message_id == _g.message_id, _next.position == _g.position + 1, ~_is_interchange(_next)
)
# An interchange with no groups here holds only acknowledgements, so no news of it is good news.
_STATUSES = _GROUPS.union(select(func.coalesce(_g.status, "A")).where(_OF_FILE, _is_interchange(_g), ~_has_groups))


class _Sent(NamedTuple):
    message_id: int
    position: int
    link: str
    status: str | None
    # The hub has tried to post the file, and the partner has yet to give a receipt.
    is_in_doubt: bool


class _Expected(NamedTuple):
    rows: Sequence[Values]

    def apply(self, tx: Tx) -> None:
        tx.execute_many(tx.upsert(x12_groups, link=literal_column("excluded.link")), self.rows)


class _Answered(NamedTuple):
    """For each file that we sent: answers to it, by the position of what each answers."""

    prefix: str
    files: dict[int, dict[int, Answer]]

    def apply(self, tx: Tx) -> None:
        news: list[tuple[Delivery, list[Answer], Verdict | None]] = []
        for number, made in mailboxes.made_from_each(tx, list(self.files)).items():
            file, answers = {"message": number, "prefix": self.prefix}, self.files[number]
            before = _verdict(tx, file)
            if _store(tx, file, answers):
                verdict = after if (after := _verdict(tx, file)) != before else None
                # The delivery is the subscriber's file, or our 997 to the partner's.
                news += [(each, [*answers.values()], verdict) for each in made if Post.of(each.details).format == "X12"]
        # All transactions end deadline alerts before they raise alerts of refusals. Otherwise two could deadlock.
        for step in (_close, _report_refusals):
            for each in news:
                step(tx, *each)


def expect(hub: Hub, message: Message, subscriber: Party, partner: Party, sent: Sequence[Interchange]) -> list[Effect]:
    """The effect that notes which answers a file awaits."""
    links, link = [], partial(_link, subscriber, partner)
    for interchange in sent:
        links.append(link(INTERCHANGE, interchange.control))
        links += [link(each.header[1][:2], each.control) for each in interchange.groups if not each.is_acknowledgement]
    rows = ({"message_id": message.id, "position": at, "link": each} for at, each in enumerate(links))
    return _all_but_last_ahead(hub, message, map(_Expected, iter(lambda: list(islice(rows, _PAGE)), [])))


def match(hub: Hub, message: Message, subscriber: Party, partner: Party, answers: Sequence[Answer]) -> list[Effect]:
    """The effects that record these answers."""
    links = [_link(subscriber, partner, each.kind, each.control) for each in answers]
    prefix = _link(subscriber, partner, INTERCHANGE, "")
    with hub.read() as tx:
        candidates, unsafe = _candidates(_sent_as(tx, sorted(set(links))), prefix)
    matched: dict[_Sent, Answer] = {}
    for link, answer in zip(links, answers, strict=True):
        if rows := candidates.get(link):
            matched[rows[-1] if answer.kind == INTERCHANGE else rows.pop()] = answer
    unclear = [matched.pop(row) for row in list(matched) if row in unsafe]
    effects = _all_but_last_ahead(hub, message, (_Answered(prefix, files) for files in _pages(matched)))
    strays = [answer for link, answer in zip(links, answers, strict=True) if link not in candidates]
    faults = {"what we have no record of sending": strays, "a control number that two files share": unclear}
    if (told := [f"{what}: {_listed(some)}" for what, some in faults.items() if some]) and not subscriber.is_test:
        detail = f"Message {message.doc_id} answers {'. It also answers '.join(told)}."
        effects.append(alerts.Report(Kind.BAD_ANSWER, partner.id, message.doc_id, detail))
    return effects


def _candidates(sent: Iterable[_Sent], prefix: str) -> tuple[dict[str, list[_Sent]], set[_Sent]]:
    """For each link, the rows that an answer may be for, with the likeliest last. Also returns the unsafe rows.

    A control number may have been used again. A 997 is for the latest group that is still unanswered. A TA1 is for the
    latest interchange, since most interchanges never get one. An answer stops a file's retries, so a wrong match could
    lose the file. A row is therefore unsafe if its file is in doubt and another file has the same control number.
    """

    def likelihood(row: _Sent) -> tuple[bool, int, int]:
        return row.link.startswith(prefix) or not row.is_in_doubt, row.message_id, -row.position

    by_link = defaultdict(list)
    for row in sorted(sent, key=likelihood):
        by_link[row.link].append(row)
    shared = (rows for rows in by_link.values() if rows[0].message_id != rows[-1].message_id)
    unsafe = {row for rows in shared for row in rows if row.is_in_doubt}
    open_rows = {
        link: [each for each in rows if each.status is None or link.startswith(prefix)]
        for link, rows in by_link.items()
    }
    return open_rows, unsafe


def _pages(matched: dict[_Sent, Answer]) -> Iterator[dict[int, dict[int, Answer]]]:
    files: dict[int, dict[int, Answer]] = {}
    for count, row in enumerate(sorted(matched, key=lambda row: row[:2])):
        if files and (count % _PAGE == 0 or (len(files) == _FILES_A_TRANSACTION and row.message_id not in files)):
            yield files
            files = {}
        files.setdefault(row.message_id, {})[row.position] = matched[row]
    if files:
        yield files


def _all_but_last_ahead(hub: Hub, message: Message, pages: Iterable[Effect]) -> list[Effect]:
    """Each page but the last gets a transaction of its own now. The last is left for the message's settling."""
    last: list[Effect] = []
    for page in pages:
        for earlier in last:
            with hub.write() as tx:
                tx.lock(message.party_id)
                earlier.apply(tx)
        last = [page]
    return last


def _store(tx: Tx, file: Values, answers: dict[int, Answer]) -> bool:
    """Returns whether any answer was news."""
    rows: dict[bool, list[Values]] = {True: [], False: []}
    for position, answer in answers.items():
        rows[answer.kind == INTERCHANGE].append({**file, "at": position, "given": answer.status})
    rejections = [each for each in rows[True] if each["given"] == "R"]
    steps = ((_ANSWER_INTERCHANGE, rows[True]), (_REJECT_GROUPS, rejections), (_ANSWER_GROUP, rows[False]))
    return sum(tx.connection.execute(statement, some).rowcount for statement, some in steps if some) > 0


def _verdict(tx: Tx, file: Values) -> Verdict | None:
    """None while an answer is awaited. Answers come in the file's order, so the search starts from its end."""
    if tx.row(_GROUPS.where(_g.status.is_(None)).order_by(_g.position.desc()).limit(1), **file):
        return None
    found = set(tx.values(_STATUSES, **file))
    # E is "accepted, with errors noted".
    return Verdict.ACCEPT if found <= {"A", "E"} else Verdict.PARTIAL if found & {"A", "E", "P"} else Verdict.REJECT


def _close(tx: Tx, delivery: Delivery, answers: Sequence[Answer], verdict: Verdict | None) -> None:
    if noted := [each for each in answers if each.kind == INTERCHANGE]:
        audit.record(tx, "interchange.answered", delivery.doc_id, cause=_listed(noted))
    if verdict:
        deadlines.acknowledged(tx, delivery, verdict)


def _report_refusals(tx: Tx, delivery: Delivery, answers: Sequence[Answer], verdict: Verdict | None) -> None:
    if refusals := [each for each in answers if not each.accepts]:
        what = "a TA1" if refusals[0].kind == INTERCHANGE else "a 997"
        amount = f"amounts to {verdict}" if verdict else "holds a rejection"
        deadlines.report_refusal(tx, delivery, f"{what} that {amount}", f"It says: {_listed(refusals)}.")


def _listed(answers: Sequence[Answer]) -> str:
    return "; ".join(map(str, answers[:5])) + (f"; and {len(answers) - 5:,} more" if answers[5:] else "")


def _sent_as(tx: Tx, links: Sequence[str]) -> Iterator[_Sent]:
    """Leaves out the files that wait for their first post, because no answer can be for them."""
    was_judged = exists().where(
        messages.c.id == _g.message_id, messages.c.state.in_([MessageState.DELIVERED, MessageState.REJECTED])
    )
    waiting = select(pushes.c.delivery_id).join(deliveries).where(deliveries.c.message_id == _g.message_id)
    rows = select(x12_groups, waiting.exists()).where(was_judged, ~waiting.where(~push_queue.IS_RETRY).exists())
    for start in range(0, len(links), _PAGE):
        yield from map(_Sent._make, tx.rows(rows.where(_g.link.in_(links[start : start + _PAGE]))))


def _link(subscriber: Party, partner: Party, kind: str, control: str) -> str:
    return "\t".join((subscriber.id, partner.id, one_line(kind.upper()), control.lstrip("0")[:9]))
