"""What has been seen before under a sender's reference: the guard against delivering twice."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, func, select

from ebthub.core.custody import mailboxes, recalls
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Earlier, Outcome
from ebthub.core.custody.states import DeliveryState, MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work.jobs import Postpone
from ebthub.store.tables import accepted, messages

_SAME_REFERENCE = (
    select(messages)
    .where(messages.c.reference.in_(bindparam("references")), messages.c.sender.in_(bindparam("senders")))
    .where(messages.c.state != MessageState.REPEATED)
    .order_by(messages.c.id)
)

# A sender, and its reference for a document.
Reference = tuple[str | None, str | None]


def find(tx: Tx, message: Message, facts: Facts) -> Earlier:
    return _earlier(tx, _under_references(tx, [facts]), message, facts)


def _under_references(tx: Tx, wanted: Sequence[Facts]) -> Sequence[Record]:
    references, senders = {each.reference for each in wanted}, {each.sender for each in wanted}
    return tx.rows(_SAME_REFERENCE, references=list(references), senders=list(senders)) if wanted else ()


def _earlier(tx: Tx, rows: Sequence[Record], message: Message, facts: Facts) -> Earlier:
    same = (message.market, facts.kind, facts.sender, facts.reference)
    earlier = [Message.of(row) for row in rows if (row.market, row.kind, row.sender, row.reference) == same]
    delivered = [each for each in earlier if each.state in (MessageState.DELIVERED, MessageState.DISCARDED)]
    delivered = [each for each in delivered if not _was_abandoned(tx, each.id)]
    stands = bool(delivered) and not recalls.was_refused(mailboxes.onward(mailboxes.made_from(tx, delivered[-1].id)))
    alike = (MessageState.REJECTED, message.party_id, facts.digest)
    return Earlier(delivered, stands, [each for each in earlier if (each.state, each.party_id, each.digest) == alike])


def _was_abandoned(tx: Tx, message_id: int) -> bool:
    """Its sender has been told to send it again, so the same document then counts as new."""
    delivery = mailboxes.onward(mailboxes.made_from(tx, message_id))
    return bool(delivery and delivery.state is DeliveryState.ABANDONED)


def confirm(tx: Tx, documents: Sequence[tuple[Message, Outcome]]) -> set[int]:
    """Reserve the references of the documents that go on. Returns the messages that must be decided again.

    One uploader's copies are settled under one lock, so the second finds the first. Copies that come by different
    ways are settled under different locks, and a unique index lets only one of them through.
    """
    references = {message.id: (outcome.facts.sender, outcome.facts.reference) for message, outcome in documents}
    uses = count_uses(tx, references.values()) if references else Counter()
    rows, seen = _under_references(tx, [outcome.facts for _, outcome in documents]), set()
    overtaken, wanted = set(), {}
    for message, outcome in documents:
        if references[message.id] in seen or _earlier(tx, rows, message, outcome.facts) != outcome.earlier:
            overtaken.add(message.id)
        elif outcome.goes_on:
            wanted[message.id] = references[message.id]
        if outcome.state is not MessageState.REPEATED:
            seen.add(references[message.id])
    return overtaken | (wanted.keys() - take(tx, wanted, uses))


def count_uses(tx: Tx, references: Collection[Reference]) -> Counter[Reference]:
    """Count first, then check that the references are free, then `take` them. `take` fails if a count has grown."""
    sides = accepted.c["sender", "reference"]
    counts = select(*sides, func.max(accepted.c.follows) + 1).group_by(*sides)
    counts = counts.where(accepted.c.sender.in_([each for each, _ in references]))
    rows = tx.rows(counts.where(accepted.c.reference.in_([each for _, each in references])))
    return Counter({(sender, reference): count for sender, reference, count in rows})


def take(tx: Tx, wanted: Mapping[int, Reference], uses: Counter[Reference]) -> list[int]:
    """Reserve a reference for each message number. Returns the messages that the unique index let through."""
    taking = sorted((*reference, uses[reference], number) for number, reference in wanted.items())
    rows = [dict(zip(accepted.c.keys(), each, strict=True)) for each in taking]
    return list(tx.connection.scalars(tx.upsert(accepted).returning(accepted.c.message_id), rows)) if rows else []


def identical(tx: Tx, message: Message, facts: Facts, *, same_content: bool = True) -> Message | None:
    """For markets that reuse references: the latest delivery with this reference, and the same or other content."""
    wanted = (message.market, message.party_id, facts.recipient, MessageState.DELIVERED, same_content)
    for row in reversed(_under_references(tx, [facts])):
        if (
            row.market,
            row.party_id,
            row.recipient,
            row.state,
            row.digest == facts.digest,
        ) == wanted and not _was_abandoned(tx, row.id):
            return Message.of(row)
    return None


class ConfirmIdentical(NamedTuple):
    """Two workers can have two copies at once. The second to get the uploader's lock finds the first copy here."""

    message: Message
    facts: Facts
    relied_on: Message | None = None

    def apply(self, tx: Tx) -> None:
        if identical(tx, self.message, self.facts) != self.relied_on:
            raise Postpone
