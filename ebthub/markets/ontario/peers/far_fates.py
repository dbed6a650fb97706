"""A document's fate travels back from the ebthub that it went to: signed, and only to the hub that sent it."""

import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import bindparam, delete, select, update

from ebthub.basics.stamps import DAY, HOUR
from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Fate, Verdict
from ebthub.core import audit, news, open_requests
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, fates, mailboxes, messages, workspace
from ebthub.core.custody.details import Handling, Whereabouts
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.parties import party_keys, rollovers
from ebthub.core.parties.parties import Party
from ebthub.documents import objections
from ebthub.mailbox.forms import MOST_ASKED
from ebthub.mailbox.replies import Garbled
from ebthub.markets.ontario.tables import awaited_fates
from ebthub.pgp.trust import statements
from ebthub.store import tables
from ebthub.transactions import outcomes

# Workers load this module too, and need no reactor.
if TYPE_CHECKING:
    from ebthub.core.node import Node
    from ebthub.mailbox.remote import RemoteMailbox

_LONGEST_WAIT = 60 * DAY
# Such a document may yet be given up or rejected, however long it has waited, and its sender must then be told.
_ON_ITS_WAY = (Fate.RECEIVED, Fate.HELD, Fate.IN_TRANSIT)
# Where no Accept is sent, `collected` is the end, unless a rejection follows within this time.
_SILENCE = 2 * DAY
_TOLD = TypeAdapter(dict[str, Whereabouts])
_DUE = (
    select(tables.deliveries.c.id, tables.deliveries.c.doc_id, tables.messages.c.party_id, awaited_fates.c.ask_at)
    .select_from(awaited_fates.join(tables.deliveries).join(tables.messages))
    .where(awaited_fates.c.peer_id == bindparam("peer"), awaited_fates.c.ask_at <= bindparam("by"))
    .order_by(awaited_fates.c.ask_at)
    .limit(bindparam("most"))
)


def tell(hub: Hub, peer_id: str, doc_ids: Sequence[str], nonce: str) -> dict[str, str]:
    """Blocks. Takes the doc_ids that the documents had on that peer."""
    m = tables.messages.c
    with hub.read() as tx:
        rows = tx.rows(select(tables.messages).where(m.origin_id.in_(doc_ids), m.party_id == peer_id).order_by(m.id))
        told = dict(zip((row.origin_id for row in rows), fates.told(tx, list(map(Message.of, rows))), strict=True))
    with rollovers.own_keyring(hub) as (keyring, signer):
        return {"statement": statements.make(keyring, signer, "fates", to=peer_id, nonce=nonce, fates=told)}


def expect(tx: Tx, delivery: Delivery) -> None:
    """The peer has answered for it, or has collected one whose schema set sends no Accept."""
    tx.execute(tx.upsert(awaited_fates, ask_at=0).values(delivery_id=delivery.id, peer_id=delivery.party_id, ask_at=0))


def hasten(tx: Tx, peer_id: str) -> None:
    """The peer has said that a fate has changed, but not which. The newest are the likeliest, and fill one request."""
    number = awaited_fates.c.delivery_id
    newest = select(number).filter_by(peer_id=peer_id).order_by(number.desc()).limit(MOST_ASKED)
    tx.execute(update(awaited_fates).where(number.in_(newest)).values(ask_at=tx.now))


def follow_clock_back(tx: Tx, step: float) -> None:
    tx.execute(update(awaited_fates).values(ask_at=awaited_fates.c.ask_at + step))


def due(tx: Tx, peer_id: str, most: int = MOST_ASKED) -> Sequence[Record]:
    return tx.rows(_DUE, peer=peer_id, by=tx.now, most=most)


async def ask(node: "Node", peer: Party, mailbox: "RemoteMailbox") -> None:
    began = node.hub.now()
    while asked := await node.read(due, peer.id):
        nonce, author = secrets.token_hex(16), await node.read(party_keys.correspondent, peer)
        answer = await mailbox.ask_own("Fates", doc_ids=[each.doc_id for each in asked], nonce=nonce)

        def read(answer: dict[str, Any] = answer, nonce: str = nonce, author: Any = author) -> dict[str, Whereabouts]:
            with workspace.private_keyring(node.hub) as keyring:
                said = statements.read(
                    keyring, answer.get("statement"), author, "fates", to=node.settings.hub.id, nonce=nonce
                )
            try:
                return _TOLD.validate_python(said.get("fates"))
            except ValidationError:
                raise Garbled("its fates cannot be read") from None

        await node.write_for(peer.id, _note, asked, await node.wait_on(read))
        # A further round is for a backlog. It is not for those that were hastened meanwhile.
        if len(asked) < MOST_ASKED or asked[-1].ask_at >= began:
            return


def _note(tx: Tx, asked: Sequence[Record], told: dict[str, Whereabouts]) -> None:
    # By uploader, so that two of these transactions lock the uploaders' alerts in the same order.
    for each in sorted(asked, key=lambda row: row.party_id):
        delivery, now = mailboxes.get(tx, each.id), told.get(each.doc_id)
        now = now and _harmless(now, delivery.party_id)
        if now and now != delivery.details.beyond:
            _note_change(tx, delivery, now)
        age = tx.now - (delivery.acknowledged_at or delivery.placed_at)
        is_silent_end = delivery.details.final and now and now.fate is Fate.COLLECTED and age > _SILENCE
        # A peer that has just been restored may know nothing of the document for a while.
        last = now or delivery.details.beyond
        is_past_hope = age > _LONGEST_WAIT and not (last and last.fate in _ON_ITS_WAY)
        if (now and now.fate.is_final) or is_silent_end or is_past_hope:
            tx.execute(delete(awaited_fates).filter_by(delivery_id=each.id))
        else:
            wait = min(max(age / 10, min(tx.settings.peers.pull_interval, 5)), HOUR)
            # If it was hastened while we asked, the answer may be out of date already.
            unchanged = update(awaited_fates).filter_by(delivery_id=each.id, ask_at=each.ask_at)
            tx.execute(unchanged.values(ask_at=tx.now + wait))


def _harmless(told: Whereabouts, peer_id: str) -> Whereabouts:
    some = outcomes.at_most(told.refused or {}, objections.MOST_KEPT, peer_id)
    refused = told.refused and {one_line(reference, 255): one_line(cause) for reference, cause in some.items()}
    return Whereabouts(
        fate=told.fate, reason=one_line(told.reason, 500), since=one_line(told.since, 40), refused=refused
    )


def _note_change(tx: Tx, delivery: Delivery, now: Whereabouts) -> None:
    mailboxes.annotate(tx, delivery, Handling(beyond=now))
    news.of_message(tx, delivery.message_id)
    audit.record(tx, "delivery.told", delivery.doc_id, fate=now.fate, reason=now.reason)
    original = messages.get(tx, delivery.message_id)
    if now.refused or now.fate in (Fate.REJECTED, Fate.REFUSED, Fate.PARTLY_ACCEPTED):
        open_requests.reopen(tx, original.id)
    # Once the peer's own DocReject has come, the sender has been told.
    is_rejected_later = now.fate is Fate.REJECTED and delivery.verdict != Verdict.REJECT
    if is_rejected_later or now.fate in (Fate.REFUSED, Fate.PARTLY_ACCEPTED):
        detail = f"The {deadlines.describe(delivery, original)} was {now.fate} {now.reason}."
        alerts.report(tx, Kind.NOT_ARRIVED, original.party_id, f"{delivery.doc_id} {now.fate}", detail)
