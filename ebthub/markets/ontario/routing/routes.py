"""The routing table: where each market participant is to be found."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from sqlalchemy import bindparam, delete, func, insert, select, update

from ebthub.basics.stamps import DAY, HOUR, MINUTE, stamp_if
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.custody.messages import Message
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work import timetable
from ebthub.core.work.jobs import Postpone
from ebthub.mailbox.replies import Garbled, edition_of
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.routing.route_info import Listing, RouteInfo
from ebthub.markets.ontario.routing.rules import Participant
from ebthub.markets.ontario.settings import Deadlines
from ebthub.markets.ontario.tables import routes
from ebthub.store import tables

# A peer that has taken this long over RouteInfo is not waited for.
_PATIENCE = 5
# A peer's document waits up to this long for that peer's fresh routes, before it is rejected on the old ones.
_LONGEST_WAIT = HOUR
# A peer that has never sent its routes is waited for during this share of the acknowledgement deadline.
_SHARE_OF_DEADLINE = 0.9
# If a clock step hides when a message came, routes that are no older than this count as fresh.
_LATELY = MINUTE
# How long a subscriber's former hub may still pass on mail from and for that subscriber.
HANDOVER = 30 * DAY

_peers = tables.parties.c
_EVERY_CLAIM = select(routes, _peers.suspended.label("peer_suspended"), _peers.options).join(tables.parties)
# Of two claims, one in good standing comes first, so that a move works; and then the older one.
_LIVE = _EVERY_CLAIM.where(routes.c.ended_at.is_(None), _peers.role == Role.PEER).order_by(
    routes.c.suspended, routes.c.claimed_at, routes.c.peer_id
)
_CLAIMS = _LIVE.where(_peers.removed_at.is_(None))
_CLAIMS_ON = _CLAIMS.where(routes.c.licence == bindparam("licence"))
_CLAIMS_THEN = _LIVE.where(routes.c.licence == bindparam("licence"), _peers.good_through >= bindparam("message"))


def locate(tx: Tx, licence: str, as_of: int | None = None) -> Participant:
    """Our own subscribers come first, whatever any peer claims.

    If it is nowhere today, `as_of` also finds it behind a party that was removed after that message came.
    """
    party = parties.find(tx, licence)
    if party and party.role is Role.SUBSCRIBER:
        return _subscriber(party, party.suspended)
    if party is None and (claim := tx.row(_CLAIMS_ON, licence=licence)):
        return _behind(claim, claim.suspended or claim.peer_suspended)
    if party is None and as_of:
        if (party := parties.find(tx, licence, as_of=as_of)) and party.role is Role.SUBSCRIBER:
            return _subscriber(party, False)
        if claim := tx.row(_CLAIMS_THEN, licence=licence, message=as_of):
            return _behind(claim, claim.suspended)
    return Participant(licence)


def _subscriber(party: Party, suspended: bool) -> Participant:
    is_practice = party.discards and bool(party.options.get("practice"))
    return Participant(party.id, party.id, suspended, party.is_test, party.discards and not is_practice, is_practice)


def _behind(claim: Record, suspended: bool) -> Participant:
    is_test = claim.test or claim.options.get("test") or claim.licence in claim.options.get("test_participants", ())
    return Participant(claim.licence, claim.peer_id, suspended, bool(is_test))


def claimants(tx: Tx, licence: str) -> list[str]:
    """The peers that claim this participant, or did so lately."""
    return tx.values(select(routes.c.peer_id).filter_by(licence=licence))


def claimed_by(tx: Tx, peer_id: str) -> dict[str, Listing]:
    rows = tx.rows(select(routes).filter_by(peer_id=peer_id, ended_at=None))
    return {row.licence: Listing(row.suspended, bool(row.test)) for row in rows}


def our_own(tx: Tx) -> dict[str, Listing]:
    return {party.id: Listing(party.suspended, party.is_test) for party in parties.every(tx, Role.SUBSCRIBER)}


def lately_left(tx: Tx, licence: str, peer_id: str) -> bool:
    """Whether the participant has lately left that peer. A claim that the peer made after the move does not count."""
    claim = tx.row(select(routes).filter_by(licence=licence, peer_id=peer_id))
    if claim is None:
        return False
    party, rival = (
        parties.find(tx, licence),
        tx.row(_CLAIMS_ON.where(routes.c.peer_id != peer_id), licence=licence),
    )
    arrived = party.added_at if party else rival.claimed_at if rival else math.inf
    left = min(arrived, claim.ended_at or math.inf)
    return bool(claim.claimed_at <= arrived and tx.now - HANDOVER < left < math.inf)


def replace(tx: Tx, peer_id: str, told: RouteInfo) -> None:
    if told.identifier != peer_id and (told.identifier == tx.settings.hub.id or parties.find(tx, told.identifier)):
        raise Garbled(f"its address answers as {told.identifier}")
    own = update(routes).filter_by(peer_id=peer_id)
    held = claimed_by(tx, peer_id)
    added = sorted(told.subscribers.keys() - held.keys())
    removed = sorted(held.keys() - told.subscribers.keys())
    changed = sorted(licence for licence in held if told.subscribers.get(licence, held[licence]) != held[licence])
    tx.execute(delete(routes).filter_by(peer_id=peer_id).where(routes.c.ended_at < tx.now - HANDOVER))
    for licence in removed:
        tx.execute(own.filter_by(licence=licence).values(ended_at=tx.now))
    # A subscriber that has gone may have moved to another peer, so the other peers are asked too.
    for other in parties.every(tx, Role.PEER) if removed else ():
        if other.id != peer_id:
            ask_again(tx, other.id)
    for licence in changed:
        tx.execute(own.filter_by(licence=licence).values(told.subscribers[licence]._asdict()))
    for licence in added:
        for rival in tx.rows(_CLAIMS_ON, licence=licence):
            ask_again(tx, rival.peer_id)
        tx.execute(delete(routes).filter_by(peer_id=peer_id, licence=licence))
        claim = {"peer_id": peer_id, "licence": licence, **told.subscribers[licence]._asdict(), "claimed_at": tx.now}
        tx.execute(insert(routes), claim)
    if added or removed or changed:
        audit.record(tx, "routes.changed", peer_id, added=added, removed=removed, changed=changed)
        roster.changed(tx)
    report_double_claims(tx)


def listing(tx: Tx) -> list[dict[str, Any]]:
    refreshed = timetable.every(tx)
    rows = []
    for licence, claims in sorted(_all_claims(tx).items()):
        (hub, suspended), *others = claims
        row = refreshed.get(polls.routes_task(hub))
        rows.append(
            {
                "licence": licence,
                "hub": hub,
                "status": "suspended" if suspended else "good",
                "refreshed": stamp_if(row.succeeded_at) if row else None,
                "also_claimed_by": [other for other, _ in others],
            }
        )
    return rows


def report_double_claims(tx: Tx) -> None:
    details = {
        licence: f"{licence} is claimed by {' and '.join(hub for hub, _ in claims)}; {claims[0][0]} is believed."
        for licence, claims in _all_claims(tx).items()
        if len(claims) > 1
    }
    alerts.reconcile(tx, OntarioKind.CLAIMED_TWICE, {"": details})


def ask_again(tx: Tx, peer_id: str) -> float:
    """Have a peer's table refreshed as soon as the rate limit allows. Returns when that is."""
    row = timetable.every(tx).get(polls.routes_task(peer_id))
    moment = max(tx.now, (row.started_at or 0) + tx.settings.peers.route_refresh_gap) if row else tx.now
    timetable.hasten(tx, polls.routes_task(peer_id), moment)
    return moment


def compare(tx: Tx, peer_id: str, peers_edition: str) -> None:
    """Refresh outdated routes, or we would accept what the peer must reject. A failing refresh keeps its back-off."""
    if peers_edition and peers_edition != edition_of(claimed_by(tx, peer_id)):
        refresh = timetable.every(tx).get(polls.routes_task(peer_id))
        if not (refresh and refresh.failures):
            ask_again(tx, peer_id)


def follow_clock_back(tx: Tx, step: float) -> None:
    tx.execute(update(routes).values(claimed_at=routes.c.claimed_at + step, ended_at=routes.c.ended_at + step))
    # Waiting messages now seem to come from the future. Only a refresh after the step is surely newer than they are.
    for peer in parties.every(tx, Role.PEER):
        timetable.age(tx, polls.routes_task(peer.id), _LATELY)


def ask_all_again(tx: Tx) -> None:
    for peer in parties.every(tx, Role.PEER):
        ask_again(tx, peer.id)


def outdated_peers(
    hub: Hub, message: Message, uploader: Party, sender: Participant, recipient: Participant
) -> list[str]:
    """If the routing table would get this message rejected: the peers whose routes must be refreshed first."""
    # Mail that follows its recipient always needs fresh routes, or two hubs could pass it back and forth.
    follows = recipient.has_just_left and sender.reached_through == uploader.id and not sender.suspended
    from_peer = uploader.role is Role.PEER and not follows
    doubtful = sender if from_peer else recipient
    in_order = doubtful.reached_through == uploader.id if from_peer else doubtful.reached_through and not follows
    if doubtful.is_local or (in_order and not doubtful.suspended) or not (sender.licence and recipient.licence):
        return []
    with hub.read() as tx:
        rows = timetable.every(tx)
        # The routes are read after the schedules, so that a refresh that finishes between the two reads is not missed.
        if locate(tx, doubtful.licence, as_of=message.id) != doubtful:
            raise Postpone
        # If the clock has been stepped back, the message seems to have come in the future.
        came = message.received_at if message.received_at <= tx.now else tx.now - _LATELY
        # If a peer has given the participant up since, the other peers' routes must be newer than that.
        given_up = select(func.max(routes.c.ended_at)).filter_by(licence=doubtful.licence)
        came = max(came, min(tx.value(given_up) or 0, tx.now))
        return [
            peer.id
            for peer in parties.every(tx, Role.PEER)
            # A sender's former hub may have given up its claim since we last asked.
            if (peer.id in (uploader.id, doubtful.reached_through) or not from_peer)
            and _is_awaited(tx, rows.get(polls.routes_task(peer.id)), came, insist=from_peer and peer.id == uploader.id)
        ]


def wait_for(hub: Hub, message: Message, peer_ids: Collection[str]) -> Postpone:
    with hub.write() as tx:
        delay = max(ask_again(tx, peer_id) for peer_id in peer_ids) - tx.now
    # A peer that stays away is asked less and less often. Its answer wakes the job at once.
    return Postpone(max(delay + 1, min((tx.now - message.received_at) / 4, MINUTE)))


def _is_awaited(tx: Tx, refresh: Record | None, received_at: float, *, insist: bool) -> bool:
    waited = tx.now - received_at
    if refresh is None or refresh.succeeded_at is None:
        return waited < _SHARE_OF_DEADLINE * tx.settings.of(Deadlines).acknowledgement
    if insist and waited < _LONGEST_WAIT:
        return bool(refresh.succeeded_at < received_at)
    stalling = refresh.node is not None and tx.now - refresh.started_at > _PATIENCE
    return (refresh.tried_at or 0) < received_at and not stalling


def _all_claims(tx: Tx) -> dict[str, list[tuple[str, bool]]]:
    claims = defaultdict(list)
    for party in parties.every(tx, Role.SUBSCRIBER):
        claims[party.id].append((tx.settings.hub.id, party.suspended))
    for row in tx.rows(_CLAIMS):
        claims[row.licence].append((row.peer_id, row.suspended or row.peer_suspended))
    return claims
