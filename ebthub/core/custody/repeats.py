"""What has been seen before under a sender's reference: the guard against delivering twice."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import bindparam, select

from ebthub.core.custody import mailboxes, recalls
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Facts, Postpone
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import messages

_SAME_REFERENCE = Statement(
    select(messages)
    .where(messages.c.reference == bindparam("reference"), messages.c.sender == bindparam("sender"))
    .order_by(messages.c.id)
)


@dataclass(frozen=True)
class Earlier:
    # The messages that were delivered under this reference, whatever their content, oldest first.
    delivered: tuple[Message, ...] = ()
    # Whether the last of them stands. One that the next link refused leaves its reference free for a correction.
    is_taken: bool = False
    # Rejected messages with the same content from the same party.
    rejected: tuple[Message, ...] = ()

    def repeated_by(self, digest: str | None) -> Message | None:
        """Whoever brings it now: its sender may have changed hubs, and a hub may hand back what it was given."""
        last = self.delivered[-1] if self.delivered else None
        return last if last and digest and digest in (last.digest, last.details.forwarded) else None

    def rejected_alike(self, cause: str | None) -> Message | None:
        return next((earlier for earlier in self.rejected if earlier.cause == cause), None)


def find(tx: Tx, message: Message, facts: Facts) -> Earlier:
    rows = tx.rows(_SAME_REFERENCE, reference=facts.reference, sender=facts.sender)
    earlier = [Message.of(row) for row in rows if (row.market, row.kind) == (message.market, facts.kind)]
    delivered = tuple(each for each in earlier if each.state in (MessageState.DELIVERED, MessageState.DISCARDED))
    return Earlier(
        delivered,
        bool(delivered) and not recalls.was_refused(mailboxes.onward(mailboxes.made_from(tx, delivered[-1].id))),
        tuple(
            each
            for each in earlier
            if (each.state, each.party_id, each.digest) == (MessageState.REJECTED, message.party_id, facts.digest)
        ),
    )


def confirm(tx: Tx, message: Message, facts: Facts, relied_on: Earlier) -> None:
    """Two copies can be in two workers at once. The second to settle finds the first here, and starts again."""
    if find(tx, message, facts) != relied_on:
        raise Postpone


def identical(tx: Tx, message: Message, facts: Facts) -> Message | None:
    """For markets whose references may be used again: the latest delivery of the very same thing."""
    return next((each for each in _delivered_alike(tx, message, facts) if each.digest == facts.digest), None)


def namesake(tx: Tx, message: Message, facts: Facts) -> Message | None:
    """The latest delivery of something else under this reference."""
    return next((each for each in _delivered_alike(tx, message, facts) if each.digest != facts.digest), None)


def _delivered_alike(tx: Tx, message: Message, facts: Facts) -> Iterator[Message]:
    same = (message.market, message.party_id, facts.recipient, MessageState.DELIVERED)
    rows = reversed(tx.rows(_SAME_REFERENCE, reference=facts.reference, sender=facts.sender))
    return (Message.of(row) for row in rows if (row.market, row.party_id, row.recipient, row.state) == same)


def confirm_identical(tx: Tx, message: Message, facts: Facts, relied_on: Message | None) -> None:
    if identical(tx, message, facts) != relied_on:
        raise Postpone
