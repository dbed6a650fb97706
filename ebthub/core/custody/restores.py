"""A hub whose database has gone back in time: from a backup, a copy of its files, or a standby that was behind."""

import json
import math
import secrets

from sqlalchemy import delete, insert, select, update

from ebthub.basics.files import write_durably
from ebthub.basics.stamps import stamp
from ebthub.core import audit, counters
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import messages
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.store import tables
from ebthub.store.tables import catch_ups


def note(tx: Tx) -> float:
    """Returns the moment up to which the hub knows what it did."""
    audit.chain(tx)
    since = float(audit.latest(tx, 1)[0].at)
    counters.put(tx, counters.RESTORED_AT, max(math.ceil(tx.now), counters.values(tx, counters.RESTORED_AT)[0] + 1))
    counters.put(tx, counters.RESTORE_MARK, secrets.randbits(48))
    counters.put(tx, counters.RESTORED_THROUGH, messages.latest(tx))
    # Any waiting push may have been posted after the backup was made.
    tx.execute(update(tables.pushes).values(in_flight=True))
    audit.record(tx, "backup.restored", tx.settings.hub.id, since=stamp(since))
    gap = f"between {stamp(since)} and {stamp(tx.now)}"
    cases = {
        stamp(tx.now): f"The hub knows nothing of what it did {gap}, changes to parties, keys and secrets included."
    }
    for party in parties.every(tx):
        if party.role is Role.PEER:
            if catch_up_since(tx, party.id) is None:
                tx.execute(insert(catch_ups).values(peer_id=party.id, since=since))
            cases[party.id] = f"What came from {party.id} {gap} may be missing. It is asked for at the next poll."
        elif not party.discards:
            cases[party.id] = f"What {party.id} sent {gap} may be missing. It has been asked to send that again."
            _ask(tx, party, f"Please send again all that you sent to {tx.settings.hub.id} {gap}.")
    alerts.report_all(tx, Kind.RESTORED, "", {f"{tx.now:.0f} {subject}": text for subject, text in cases.items()})
    return since


def catch_up_since(tx: Tx, peer_id: str) -> float | None:
    since: float | None = tx.value(select(catch_ups.c.since).filter_by(peer_id=peer_id))
    return since


def note_caught_up(tx: Tx, peer: Party, count: int | None) -> None:
    """`count` is None if the peer cannot list what we had from it. Its operator then gets an e-mail."""
    if (since := catch_up_since(tx, peer.id)) is None:
        return
    tx.execute(delete(catch_ups).filter_by(peer_id=peer.id))
    audit.record(tx, "peer.caught-up" if count is not None else "peer.asked-to-requeue", peer.id, listed=count)
    if count is None:
        own, start = tx.settings.hub.id, stamp(since)
        how = f"With ebthub, that is: ebthub requeue --party {own} --since {start}"
        _ask(tx, peer, f"Please offer {own} again all that it has collected from you since {start}. {how}")
        detail = f"{peer.id} cannot list unaided what we had since {start}. Its operator has been asked to requeue it."
        alerts.report(tx, Kind.RESTORED, "", f"{tx.now:.0f} asked {peer.id}", detail)


def _ask(tx: Tx, party: Party, request: str) -> None:
    # An earlier restore's notice is cleared first. Otherwise this e-mail would wait for a digest.
    alerts.clear(tx, Kind.SEND_AGAIN, party.id)
    alerts.report(tx, Kind.SEND_AGAIN, party.id, f"{tx.now:.0f}", request)


def watch(hub: Hub) -> None:
    """Blocks. Chain the audit trail, and note its head in the home. A database that lacks that head has gone back."""
    mark = hub.home.path / "audit-head.json"
    try:
        seen = json.loads(mark.read_bytes())
    except (OSError, ValueError):
        seen = None
    witnessed = list(hub.witnessed)
    audit.chain_all(hub)
    with hub.read() as tx:
        is_whole = not seen or (audit.hash_of(tx, seen["id"]) == seen["hash"] and not audit.has_gone_back(tx))
        head = _head(tx)
    if not is_whole:
        with hub.change() as tx:
            # Another node, or `ebthub restore`, may have noted the restore already.
            if counters.values(tx, counters.RESTORED_AT)[0] <= seen["restored_at"]:
                note(tx)
            head = _head(tx)
    audit.forget(hub, witnessed)
    if head != seen:
        write_durably(mark, json.dumps(head).encode())


def _head(tx: Tx) -> dict[str, object]:
    number, digest = audit.head(tx)
    return {"id": number, "hash": digest, "restored_at": counters.values(tx, counters.RESTORED_AT)[0]}
