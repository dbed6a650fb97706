"""Requeue a delivery under today's keys. The usual reason that its recipient lacks it is that it could not open it."""

from ebthub.core import audit, mailboxes, parties, payloads, requeue, work
from ebthub.core.hub import Hub, Tx
from ebthub.core.mailboxes import Delivery
from ebthub.core.payloads import Prepared


def requeue_afresh(hub: Hub, actor: str, doc_id: str) -> str:
    """Blocks. Takes what `requeue.requeue` does, and returns what was done."""
    with hub.read() as tx:
        found = requeue.target(tx, doc_id)
    sealed = _sealed_anew(hub, found) if isinstance(found, Delivery) and not found.details.get("clear") else None
    with hub.change(actor) as tx:
        if sealed:
            _replace(tx, mailboxes.get(tx, found.id), sealed)
        return requeue.requeue(tx, found.doc_id)


def _sealed_anew(hub: Hub, delivery: Delivery) -> Prepared:
    with hub.read() as tx:
        party = parties.get(tx, delivery.party_id)
    with work.private_bench(hub) as bench:
        return bench.reissue(delivery, party).content


def _replace(tx: Tx, delivery: Delivery, sealed: Prepared) -> None:
    """The doc_id stays, since the recipient may have noted it. What was offered before stays in the archive."""
    payload = payloads.keep(tx, sealed)
    mailboxes.annotate(tx, delivery, earlier=[vars(each) for each in delivery.versions])
    mailboxes.change(tx, delivery, **payload.columns)
    audit.record(tx, "delivery.resealed", delivery.doc_id, sha256=payload.sha256)
