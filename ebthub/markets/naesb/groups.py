"""The interchanges and functional groups that we have sent, and the TA1s and 997s that answer them.

Each has a row, in the order of its file, so an interchange's groups are the rows between it and the next one.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Column, bindparam, insert, select, update

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.outcome import Effect
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties.parties import Party
from ebthub.markets.naesb.details import Post
from ebthub.markets.naesb.tables import x12_groups
from ebthub.markets.naesb.x12.envelopes import INTERCHANGE, Answer, Interchange

_AT_ONCE = 2000
# Closing a file takes several statements, and other writers wait meanwhile.
_FILES_A_TRANSACTION = 25
_ANSWER = update(x12_groups).where(
    x12_groups.c.message_id == bindparam("message"),
    # Written into the statement: thousands of parameters cost the driver more than the update costs the database.
    x12_groups.c.position.in_(bindparam("positions", expanding=True, literal_execute=True)),
)

# For one file that we sent: the answers to it, by the position of what each answers.
_Answers = dict[int, Answer]


class _Sent(NamedTuple):
    message_id: int
    position: int
    link: str
    status: str | None
    is_interchange: bool


class Expect(NamedTuple):
    """The interchanges of a file that goes to a partner, whose answers are now awaited."""

    message: Message
    subscriber: Party
    partner: Party
    sent: Sequence[Interchange]

    def apply(self, tx: Tx) -> None:
        links, link = [], partial(_link, self.subscriber, self.partner)
        for interchange in self.sent:
            links.append(link(INTERCHANGE, interchange.control))
            links += [
                link(each.header[1][:2], each.control) for each in interchange.groups if not each.is_acknowledgement
            ]
        rows = [{"message_id": self.message.id, "position": at, "link": each} for at, each in enumerate(links)]
        tx.execute_many(insert(x12_groups), rows)


class _Answered(NamedTuple):
    files: dict[int, _Answers]

    def apply(self, tx: Tx) -> None:
        _record(tx, self.files)


def match(hub: Hub, message: Message, subscriber: Party, partner: Party, answers: Sequence[Answer]) -> list[Effect]:
    """The effects that record these answers. If they close very many files, most are recorded here, ahead."""
    links = [_link(subscriber, partner, each.kind, each.control) for each in answers]
    with hub.read() as tx:
        sent = list(_rows(tx, x12_groups.c.link, sorted(set(links))))
    # A control number may have been used again. A 997 is for the latest that is still unanswered. A TA1 is for the
    # latest of all, since most interchanges never get one.
    candidates: dict[str, list[_Sent]] = {row.link: [] for row in sent}
    for row in sorted(sent, key=lambda row: (row.message_id, -row.position)):
        if row.status is None or row.is_interchange:
            candidates[row.link].append(row)
    files: dict[int, _Answers] = defaultdict(dict)
    for link, answer in zip(links, answers, strict=True):
        if rows := candidates.get(link):
            row = rows[-1] if answer.kind == INTERCHANGE else rows.pop()
            files[row.message_id][row.position] = answer
    effects: list[Effect] = []
    for numbers in _batches(list(files), _FILES_A_TRANSACTION):
        if effects:
            with hub.write() as tx:
                tx.lock(partner.id)
                effects.pop().apply(tx)
        effects.append(_Answered({number: files[number] for number in numbers}))
    strays = [answer for link, answer in zip(links, answers, strict=True) if link not in candidates]
    if strays and not subscriber.is_test:
        detail = f"Message {message.doc_id} answers what we have no record of sending: {_listed(strays)}."
        effects.append(alerts.Report(Kind.BAD_ANSWER, partner.id, message.doc_id, detail))
    return effects


def _record(tx: Tx, files: dict[int, _Answers]) -> None:
    rows: dict[int, list[_Sent]] = defaultdict(list)
    for row in _rows(tx, x12_groups.c.message_id, list(files)):
        rows[row.message_id].append(row)
    for number, made in mailboxes.made_from_each(tx, list(rows)).items():
        before = [row.status for row in rows[number]]
        after = list(_answered(rows[number], files[number]))
        changed = defaultdict(list)
        for row, status in zip(rows[number], after, strict=True):
            if status != row.status:
                changed[status].append(row.position)
        for status, positions in changed.items():
            tx.execute(_ANSWER, {"message": number, "positions": positions, "status": status})
        verdict = _verdict(rows[number], after)
        news = verdict if verdict != _verdict(rows[number], before) else None
        # The subscriber's file, or our 997 to the partner's.
        for delivery in made:
            if changed and Post.of(delivery.details).format == "X12":
                _tell(tx, delivery, list(files[number].values()), news)


def _answered(rows: Sequence[_Sent], answers: _Answers) -> Iterator[str | None]:
    """Each row's status now. A group's first answer stands, and a TA1 that rejects answers for its groups too."""
    inherited = None
    for row in rows:
        given = answers[row.position].status if row.position in answers else None
        if row.is_interchange:
            status = row.status if row.status == "R" else given or row.status
            inherited = "R" if status == "R" else None
            yield status
        else:
            yield inherited or given if row.status is None else row.status


def _verdict(rows: Sequence[_Sent], statuses: Sequence[str | None]) -> Verdict | None:
    """None while an answer is awaited."""
    found = set()
    for at, (row, status) in enumerate(zip(rows, statuses, strict=True)):
        if not row.is_interchange:
            found.add(status)
        elif at + 1 == len(rows) or rows[at + 1].is_interchange:
            # It holds only acknowledgements, so no news is good news.
            found.add(status or "A")
    if None in found:
        return None
    # E is "accepted, with errors noted".
    return Verdict.ACCEPT if found <= {"A", "E"} else Verdict.PARTIAL if found & {"A", "E", "P"} else Verdict.REJECT


def _tell(tx: Tx, delivery: Delivery, answers: Sequence[Answer], verdict: Verdict | None) -> None:
    if noted := [each for each in answers if each.kind == INTERCHANGE]:
        audit.record(tx, "interchange.answered", delivery.doc_id, cause=_listed(noted))
    if verdict:
        deadlines.acknowledged(tx, delivery, verdict)
    if refusals := [each for each in answers if not each.accepts]:
        what = "a TA1" if refusals[0].kind == INTERCHANGE else "a 997"
        amount = f"amounts to {verdict}" if verdict else "holds a rejection"
        deadlines.report_refusal(tx, delivery, f"{what} that {amount}", f"It says: {_listed(refusals)}.")


def _listed(answers: Sequence[Answer]) -> str:
    return "; ".join(map(str, answers[:5])) + (f"; and {len(answers) - 5:,} more" if answers[5:] else "")


def _rows(tx: Tx, column: Column[Any], values: Sequence[Any]) -> Iterator[_Sent]:
    for batch in _batches(values, _AT_ONCE):
        found = select(x12_groups).where(column.in_(batch)).order_by(x12_groups.c.position)
        for number, position, link, status in tx.rows(found):
            yield _Sent(number, position, link, status, link.split("\t")[2] == INTERCHANGE)


def _batches(values: Sequence[Any], size: int) -> Iterator[Sequence[Any]]:
    return (values[start : start + size] for start in range(0, len(values), size))


def _link(subscriber: Party, partner: Party, kind: str, control: str) -> str:
    return "\t".join((subscriber.id, partner.id, one_line(kind.upper()), control.lstrip("0")[:9]))
