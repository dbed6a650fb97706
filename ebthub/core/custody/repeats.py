"""What has been seen before under a sender's reference: the guard against delivering twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import bindparam, select

from ebthub.core.custody import mailboxes, recalls
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work.jobs import Postpone
from ebthub.store.tables import accepted, messages

_SAME_REFERENCE = (
    select(messages)
    .where(messages.c.reference.in_(bindparam("references")), messages.c.sender.in_(bindparam("senders")))
    .order_by(messages.c.id)
)


@dataclass(frozen=True)
class Earlier:
    # The messages that were delivered under this reference, whatever their content, oldest first.
    delivered: tuple[Message, ...] = ()
    # Whether the last of them stands. If the next link refused it, the reference is free for a correction.
    is_taken: bool = False
    # Rejected messages with the same content from the same party.
    rejected: tuple[Message, ...] = ()

    def repeated_by(self, digest: str | None) -> Message | None:
        """The uploader does not matter: a sender may have changed hubs, and a peer may hand back what it was given."""
        last = self.delivered[-1] if self.delivered else None
        return last if last and digest and digest in (last.digest, last.details.forwarded) else None

    def rejected_for(self, cause: str | None) -> Message:
        return next(earlier for earlier in self.rejected if earlier.cause == cause)


def find(tx: Tx, message: Message, facts: Facts) -> Earlier:
    return find_all(tx, [(message, facts)])[0]


def find_all(tx: Tx, documents: Sequence[tuple[Message, Facts]]) -> list[Earlier]:
    rows = _under_references(tx, [facts for _, facts in documents]) if documents else ()
    return [_earlier(tx, rows, message, facts) for message, facts in documents]


def _under_references(tx: Tx, wanted: Sequence[Facts]) -> Sequence[Record]:
    references, senders = {each.reference for each in wanted}, {each.sender for each in wanted}
    return tx.rows(_SAME_REFERENCE, references=list(references), senders=list(senders))


def _earlier(tx: Tx, rows: Sequence[Record], message: Message, facts: Facts) -> Earlier:
    same = (message.market, facts.kind, facts.sender, facts.reference)
    earlier = [Message.of(row) for row in rows if (row.market, row.kind, row.sender, row.reference) == same]
    delivered = tuple(each for each in earlier if each.state in (MessageState.DELIVERED, MessageState.DISCARDED))
    stands = bool(delivered) and not recalls.was_refused(mailboxes.onward(mailboxes.made_from(tx, delivered[-1].id)))
    alike = (MessageState.REJECTED, message.party_id, facts.digest)
    return Earlier(
        delivered, stands, tuple(each for each in earlier if (each.state, each.party_id, each.digest) == alike)
    )


def take_references(tx: Tx, documents: Sequence[tuple[Message, Facts, Any]]) -> set[int]:
    """Takes each document with its `Earlier`. Returns the numbers of the messages that got their references.

    Two copies that come by different ways are settled under different locks. A unique index lets only one of them win.
    """
    rows = sorted(
        (facts.sender, facts.reference, earlier.delivered[-1].id if earlier.delivered else 0, message.id)
        for message, facts, earlier in documents
    )
    return set(tx.values(tx.upsert(accepted).values(rows).returning(accepted.c.message_id))) if rows else set()


def identical(tx: Tx, message: Message, facts: Facts) -> Message | None:
    """For markets whose references may be used again: the latest delivery of the very same thing."""
    return next((each for each in _delivered_alike(tx, message, facts) if each.digest == facts.digest), None)


def namesake(tx: Tx, message: Message, facts: Facts) -> Message | None:
    """The latest delivery of something else under this reference."""
    return next((each for each in _delivered_alike(tx, message, facts) if each.digest != facts.digest), None)


def _delivered_alike(tx: Tx, message: Message, facts: Facts) -> Iterator[Message]:
    same = (message.market, message.party_id, facts.recipient, MessageState.DELIVERED)
    rows = reversed(_under_references(tx, [facts]))
    return (Message.of(row) for row in rows if (row.market, row.party_id, row.recipient, row.state) == same)


class ConfirmIdentical(NamedTuple):
    """Two workers can have two copies at once. The second to get the uploader's lock finds the first copy here."""

    message: Message
    facts: Facts
    relied_on: Message | None = None

    def apply(self, tx: Tx) -> None:
        if identical(tx, self.message, self.facts) != self.relied_on:
            raise Postpone


class Repeated(NamedTuple):
    """The uploader has sent this message again."""

    message_id: int

    def apply(self, tx: Tx) -> None:
        recalls.after_repeat(tx, self.message_id)
