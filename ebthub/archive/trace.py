"""A message's whole journey through this hub, for those who ask where it is."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select

from ebthub.archive import conversations, outcomes, scope, summaries
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.custody import fates, mailboxes, messages, order, push_queue
from ebthub.core.custody.details import Whereabouts
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Record, Tx
from ebthub.store import tables
from ebthub.store.tables import items

MOST = 50
_MOST_ITEMS = 200
_ITEMS_IN_TEXT = 20


@dataclass(frozen=True)
class Step:
    at: float
    text: str


@dataclass(frozen=True)
class Journey:
    message: Message
    deliveries: Sequence[Delivery]
    # Its repeats, and the acknowledgements that came back for it.
    related: Sequence[Message]
    transaction_count: int
    # The transaction that was asked for, or else the ones that were cut out and then the others, up to a limit.
    transactions: Sequence[Record]
    outcomes: Sequence[dict[str, Any]]
    steps: Sequence[Step]
    whereabouts: Whereabouts
    # The requests that its transactions answer, and the replies to them.
    conversation: Sequence[dict[str, Any]]
    # The doc_id of the earlier document that it waits for.
    behind: str | None = None

    @property
    def standing(self) -> str:
        return summaries.standing(self.message, self.deliveries) + (
            f" (waits for {self.behind})" if self.behind else ""
        )

    def as_lines(self) -> list[str]:
        message = self.message
        route = f" from {message.sender} to {message.recipient}" if message.sender else ""
        lines = [f"{message.reference or message.doc_id}{route}: {self.standing}"]
        if counted := Counter(each["outcome"] for each in self.outcomes):
            of = "" if len(self.outcomes) == self.transaction_count else f" of the first {len(self.outcomes):,}"
            lines.append(f"  outcomes{of}: {', '.join(f'{count:,} {word}' for word, count in counted.items())}")
        lines += [f"  {stamp(step.at)}  {step.text}" for step in self.steps]
        lines.append(f"  fate: {self.whereabouts.fate}, {self.whereabouts.reason} (the document's delivery only)")
        for item, each in zip(self.transactions[:_ITEMS_IN_TEXT], self.outcomes, strict=False):
            outcome = ", ".join(filter(None, (each["outcome"], each["reason"])))
            lines.append(f"  transaction {item.reference} ({item.kind}): {outcome}")
        if (others := self.transaction_count - len(self.transactions[:_ITEMS_IN_TEXT])) > 0:
            lines.append(f"  and {others} more in the same document")
        for each in self.conversation:
            how = f"reply to {each['answers']}" if each["answers"] else "in answer to"
            carrier = f"{each['document']} from {each['sender']}, {each['received']}"
            lines.append(f"  {how}: {each['type']} {each['reference']} in {carrier}")
        return [one_line(line, 500) for line in lines]

    def as_json(self) -> dict[str, Any]:
        return {
            **summaries.with_standing(self.message, self.deliveries),
            "end_to_end": self.whereabouts.summary,
            "conversation": list(self.conversation),
            "transaction_count": self.transaction_count,
            "transactions": [
                {"reference": item.reference, "type": item.kind, "fault": item.fault, **each}
                for item, each in zip(self.transactions, self.outcomes, strict=True)
            ],
            "deliveries": [summaries.delivery_summary(delivery) for delivery in self.deliveries],
            "related": [summaries.summary(message) for message in self.related],
            "steps": [{"at": stamp(step.at), "text": step.text} for step in self.steps],
        }


def original(tx: Tx, doc_id: str) -> Message | None:
    """The message whose journey includes this message or delivery."""
    delivery = mailboxes.find(tx, doc_id)
    message = messages.get(tx, delivery.message_id) if delivery else messages.find(tx, doc_id)
    row = message and tx.row(scope.visible(tx, select(tables.messages).filter_by(id=message.about_id or message.id)))
    return Message.of(row) if row else None


def matching(reference: str) -> Any:
    """The ids of the messages known by this doc_id, document reference or transaction reference."""
    m, d = tables.messages.c, tables.deliveries.c
    return (
        select(m.id)
        .where(m.doc_id == reference)
        .union(
            select(m.id).where(m.reference == reference),
            select(m.id).where(m.origin_id == reference),
            select(d.message_id).where(d.doc_id == reference),
            select(items.c.message_id).where(items.c.reference == reference),
        )
    )


def journeys(tx: Tx, reference: str) -> list[Journey]:
    """The latest that match, oldest first. A repeat or an acknowledgement is shown with its original."""
    found = [messages.get(tx, number) for number in sorted(tx.values(matching(reference)))[-MOST:]]
    originals = dict.fromkeys(message.about_id or message.id for message in found)
    rows = (tx.row(select(tables.messages).filter_by(id=number)) for number in originals)
    return [journey(tx, Message.of(row), reference) for row in rows if row]


def journey(tx: Tx, message: Message, reference: str | None = None) -> Journey:
    related = [
        Message.of(row) for row in tx.rows(select(tables.messages).filter_by(about_id=message.id).order_by("id"))
    ]
    deliveries = [delivery for each in (message, *related) for delivery in mailboxes.made_from(tx, each.id)]
    own = select(items).filter_by(message_id=message.id, **{"fault": None} if scope.is_recipient(tx, message) else {})
    listed = tx.rows(own.filter_by(reference=reference).limit(_MOST_ITEMS)) if reference else ()
    listed = listed or tx.rows(own.order_by(items.c.fault.is_(None), items.c.position).limit(_MOST_ITEMS))
    count = tx.value(own.with_only_columns(func.count(), maintain_column_froms=True))
    things: dict[str, Message | Delivery] = {each.doc_id: each for each in (message, *related)}
    things |= {each.doc_id: each for each in deliveries}
    things = {doc_id: each for doc_id, each in things.items() if scope.shows(tx, each, message)}
    related, deliveries = (
        [each for each in related if each.doc_id in things],
        [each for each in deliveries if each.doc_id in things],
    )
    steps = [Step(entry.at, text) for entry in audit.about(tx, *things) for text in _words(tx, entry, things, message)]
    return Journey(
        message,
        deliveries,
        related,
        count,
        listed,
        outcomes.of(tx, listed),
        steps,
        fates.of(tx, message),
        conversations.around(tx, message, listed),
        _ahead(tx, mailboxes.onward(deliveries)),
    )


def _ahead(tx: Tx, delivery: Delivery | None) -> str | None:
    if delivery and delivery.state is DeliveryState.QUEUED and (ahead := order.first_ahead(tx, delivery.id)):
        return messages.get(tx, ahead).doc_id
    number = delivery and push_queue.first_ahead(tx, delivery.id)
    return mailboxes.get(tx, number).doc_id if number else None


def _words(tx: Tx, entry: Record, things: dict[str, Message | Delivery], original: Message) -> list[str]:
    detail, thing = json.loads(entry.detail), things[entry.subject]
    match entry.action:
        case "message.received" if isinstance(thing, Message) and thing.details.failed:
            return []
        case "message.received":
            origin = summaries.known_as(thing) if isinstance(thing, Message) else None
            what = (
                "received"
                if thing is original
                else "a repeat came"
                if thing.kind == original.kind
                else "an answer came"
            )
            return [f"{what} from {thing.party_id} as {thing.doc_id}" + (f" (its {origin})" if origin else "")]
        case "message.noted" if not detail["placed"]:
            return []
        case "message.delivered" | "message.rejected" | "message.repeated" | "message.discarded" | "message.noted":
            signed = f"signature good (key {detail['signer'][-16:]}); " if detail["signer"] else ""
            said = ": ".join(filter(None, (detail["verdict"] or entry.action.partition(".")[2], detail["cause"])))
            placed = [things[each["doc_id"]] for each in detail["placed"] if each["doc_id"] in things]
            return [signed + said, *map(_placing, placed)]
        case "message.rerouted":
            placed = [things[each["doc_id"]] for each in detail["placed"] if each["doc_id"] in things]
            return [f"{detail['away_from']} is no longer the way to its recipient", *map(_placing, placed)]
        case "delivery.came-back":
            return [f"{_noun(thing)} has come back to {thing.party_id}, as {thing.doc_id} again"]
        case "delivery.downloaded":
            return [f"{_noun(thing)} collected by {thing.party_id}"]
        case "delivery.sent":
            return [f"{_noun(thing)} sent to {thing.party_id}"]
        case "delivery.failed":
            return [f"posting the {_noun(thing)} to {thing.party_id} failed: {detail['cause']}"]
        case "delivery.told":
            return [f"{thing.party_id} tells that it is {detail['fate']}, {detail['reason']}"]
        case "delivery.overdue":
            return [f"no acknowledgement from {thing.party_id} in time; alerted"]
        case "delivery.acknowledged" if isinstance(thing, Delivery) and thing.state is DeliveryState.ABANDONED:
            return []
        case "delivery.acknowledged":
            return [f"{thing.party_id} answered {detail['verdict']}"]
    by = "" if entry.actor == "hub" or tx.participant else f" by {entry.actor}"
    return [entry.action.replace(".", " ") + by + (f": {detail['cause']}" if detail.get("cause") else "")]


def _noun(thing: Message | Delivery) -> str:
    if not (isinstance(thing, Delivery) and thing.is_answer):
        return "document"
    return "acknowledgement" if thing.kind.endswith("Acknowledgement") else thing.kind


def _placing(thing: Message | Delivery) -> str:
    how = "ready" if thing.details.clear else "sealed"
    return f"{_noun(thing)} {how} for {thing.party_id} as {thing.doc_id}"
