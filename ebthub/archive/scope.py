"""What a participant may see of the archive: what it uploaded, and what was delivered to it.

Nothing else decides that.
"""

from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select, exists, true

from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.store.tables import deliveries, messages

Q = TypeVar("Q", bound=Select[Any])


def visible(tx: Tx, query: Q) -> Q:
    """For a query that has `messages` in it. The names in a document count for nothing, since anyone can write them."""
    if tx.participant is None:
        return query
    received = exists().where(deliveries.c.message_id == messages.c.id, deliveries.c.party_id == tx.participant)
    return query.where((messages.c.party_id == tx.participant) | received.correlate(messages))


def sole_party(tx: Tx) -> str:
    """The party that is one side of every request in sight, if there is one. It only narrows a search."""
    party = parties.find(tx, tx.participant) if tx.participant else None
    return party.id if party and party.role is Role.SUBSCRIBER else ""


def only_if(tx: Tx, went_on: ColumnElement[bool]) -> ColumnElement[bool]:
    """A recipient never had the transactions that were taken out."""
    return true() if tx.participant is None else (messages.c.party_id == tx.participant) | went_on


def is_recipient(tx: Tx, message: Message) -> bool:
    return tx.participant not in (None, message.party_id)


def shows(tx: Tx, thing: Message | Delivery, original: Message) -> bool:
    """Within a journey. A recipient sees nothing of what passed between the sender and the hub since."""
    return not is_recipient(tx, original) or thing is original or thing.party_id == tx.participant
