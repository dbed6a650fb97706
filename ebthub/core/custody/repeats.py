"""What has been seen before under a sender's reference: the guard against delivering twice."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, select

from ebthub.core.custody import mailboxes, recalls
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Earlier, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Record, Tx
from ebthub.core.work.jobs import Postpone
from ebthub.store.tables import accepted, messages

_SAME_REFERENCE = (
    select(messages)
    .where(messages.c.reference.in_(bindparam("references")), messages.c.sender.in_(bindparam("senders")))
    .where(messages.c.state != MessageState.REPEATED)
    .order_by(messages.c.id)
)


def find(tx: Tx, message: Message, facts: Facts) -> Earlier:
    return _earlier(tx, _under_references(tx, [facts]), message, facts)


def _under_references(tx: Tx, wanted: Sequence[Facts]) -> Sequence[Record]:
    references, senders = {each.reference for each in wanted}, {each.sender for each in wanted}
    return tx.rows(_SAME_REFERENCE, references=list(references), senders=list(senders)) if wanted else ()


def _earlier(tx: Tx, rows: Sequence[Record], message: Message, facts: Facts) -> Earlier:
    same = (message.market, facts.kind, facts.sender, facts.reference)
    earlier = [Message.of(row) for row in rows if (row.market, row.kind, row.sender, row.reference) == same]
    delivered = [each for each in earlier if each.state in (MessageState.DELIVERED, MessageState.DISCARDED)]
    stands = bool(delivered) and not recalls.was_refused(mailboxes.onward(mailboxes.made_from(tx, delivered[-1].id)))
    alike = (MessageState.REJECTED, message.party_id, facts.digest)
    return Earlier(delivered, stands, [each for each in earlier if (each.state, each.party_id, each.digest) == alike])


def confirm(tx: Tx, documents: Sequence[tuple[Message, Outcome]]) -> set[int]:
    """Take the references of the documents that go on. Returns the messages that must be decided again.

    One uploader's copies are settled under one lock, so the second finds the first. Copies that come by different
    ways are settled under different locks, and a unique index lets only one of them through.
    """
    rows, seen = _under_references(tx, [outcome.facts for _, outcome in documents]), set()
    overtaken, wanted = set(), []
    for message, outcome in documents:
        reference = (outcome.facts.sender, outcome.facts.reference)
        if reference in seen or (earlier := _earlier(tx, rows, message, outcome.facts)) != outcome.earlier:
            overtaken.add(message.id)
        elif outcome.goes_on:
            wanted.append((*reference, earlier.delivered[-1].id if earlier.delivered else 0, message.id))
        if outcome.state is not MessageState.REPEATED:
            seen.add(reference)
    taken = tx.values(tx.upsert(accepted).values(sorted(wanted)).returning(accepted.c.message_id)) if wanted else ()
    return overtaken | {number for *_, number in wanted}.difference(taken)


def identical(tx: Tx, message: Message, facts: Facts, *, same_content: bool = True) -> Message | None:
    """For markets that reuse references: the latest delivery under this one, with the same content or with other."""
    wanted = (message.market, message.party_id, facts.recipient, MessageState.DELIVERED, same_content)
    for row in reversed(_under_references(tx, [facts])):
        if (row.market, row.party_id, row.recipient, row.state, row.digest == facts.digest) == wanted:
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
