"""The promises, held against a story's history. It knows nothing of how a hub works.

An excuse is one of the limits that docs/custody.md states. It covers a document only if its cause befell that document.
"""

import itertools

OTHER_PATH = "out of order: a party changed hubs, and the two documents took different ways"
REPEATED_ELSEWHERE = "out of order: its sender changed hubs, and repeated the two in the other order"
RELEASED = "out of order: an operator released it"
UNREAD = "out of order: it was held before the hub could read its recipient"
OUTLIVED = "out of order: it was held until its first hub had pruned it, and its recipient then moved back"
OFFERED_AGAIN = "twice: a restored hub offered it again"
UNNOTED = "twice: a hub did not note a download, and the recipient then changed hubs"
NEW_TO_HUB = "twice: both parties changed hubs, and it was repeated at a hub that had never had it"
REQUEUED = "twice: an operator requeued it"
SUSPENDED_ON_THE_WAY = "sent again: the next hub rejected it, because a party was suspended"
LEFT_ON_THE_WAY = "sent again: the next hub rejected it, because a party had left"
GONE = "sent again: a restored hub lost it, and its sender had moved or was suspended"
LEFT_BEHIND = "requeued: its download was lost, and its recipient then left or destroyed its key"

CAUSES = SENDER_SUSPENDED, RECIPIENT_SUSPENDED, RECIPIENT_UNKNOWN, RECIPIENT_ELSEWHERE, SENDER_ELSEWHERE = (
    "the Sender, {sender}, is suspended",
    "the Recipient, {recipient}, is suspended",
    "the Recipient, {recipient}, is unknown",
    "the Recipient, {recipient}, is not a subscriber of this hub",
    "the Sender, {sender}, is not a subscriber of",
)


class Broken(Exception):
    def __init__(self, promise, kind, detail):
        super().__init__(f"Promise {promise}, {kind}: {detail}")
        self.kind = kind


def judge(history):
    """Raises Broken. Returns the excuses that each document needed, by its reference."""
    documents = history.documents.values()
    return {
        each.reference: each.needed | {*rejections(history, each), *duplicates(history, each), *order(history, each)}
        for each in documents
    }


def rejections(history, document):
    """Promise 8. A rejection by the sender's own hub needs a ground, but no excuse: the document was not accepted."""
    for rejection in document.rejections:
        own = [each.at for each in document.uploads if each.doc_id == rejection.doc_id]
        if not _has_ground(history, document, rejection, own[0] if own else document.uploads[0].at):
            said = f'{rejection.hub} rejected {document.reference} from {rejection.party}: "{rejection.cause}"'
            raise Broken(8, "rejected-for-nothing", said)
        if not own and not any(each.at < rejection.at for each in document.arrivals):
            yield refused_on_the_way(rejection)


def refused_on_the_way(rejection):
    return SUSPENDED_ON_THE_WAY if "is suspended" in rejection.cause else LEFT_ON_THE_WAY


def _has_ground(history, document, rejection, since):
    def stood(party):
        return history.during(party, since, rejection.at)

    cause, hub, is_first_hub = rejection.cause, rejection.hub, rejection.party == document.sender
    if SENDER_SUSPENDED.format(**vars(document)) in cause:
        return any((hub if is_first_hub else rejection.party) in each.suspended_at for each in stood(document.sender))
    if RECIPIENT_SUSPENDED.format(**vars(document)) in cause:
        return any(
            hub in each.suspended_at or (each.suspended_at and hub not in each.hubs)
            for each in stood(document.recipient)
        )
    if RECIPIENT_UNKNOWN.format(**vars(document)) in cause and is_first_hub:
        return any(not each.hubs for each in stood(document.recipient)) or history.has_moved(
            document.recipient, since, rejection.at
        )
    if RECIPIENT_ELSEWHERE.format(**vars(document)) in cause and not is_first_hub:
        return any(hub not in each.hubs for each in stood(document.recipient))
    if SENDER_ELSEWHERE.format(**vars(document)) in cause and not is_first_hub:
        return any(each.hubs != (rejection.party,) for each in stood(document.sender))
    return False


def duplicates(history, document):
    """Promise 2. Each cause accounts for one duplicate at most, and only for one that comes after the cause."""
    causes = sorted(_causes_of_duplicates(history, document), key=lambda cause: cause[0])
    for place, arrival in enumerate(document.arrivals[1:], 1):
        is_elsewhere = all(
            each.hub != arrival.hub or each.forgotten_at < arrival.at for each in document.arrivals[:place]
        )
        fitting = (each for each in causes if each[0] < arrival.at and (each[2] in (None, arrival.hub) or is_elsewhere))
        # Another hub's cause may yet be needed for a duplicate at that hub.
        if (cause := min(fitting, key=lambda each: each[2] not in (None, arrival.hub), default=None)) is None:
            kind = "twice-at-another-hub" if is_elsewhere else "twice"
            raise Broken(2, kind, f"{document.recipient} got {document.reference} again, from {arrival.hub}")
        causes.remove(cause)
        yield from filter(None, cause[1:2])


def _causes_of_duplicates(history, document):
    """Each has its moment, its excuse, and the only hub that may repeat itself for it. None stands for any hub."""
    arrivals, has_moved = document.arrivals, history.has_moved(document.recipient, document.uploads[0].at)
    # A recipient that has refused a document wants it again.
    yield from ((each.at, None, None) for each in document.answers if each.word == "DocReject")
    if not _keeps_its_doc_id(history, document):
        yield from ((each.forgotten_at, OFFERED_AGAIN, each.hub) for each in arrivals if not each.is_remembered)
    for requeue in document.requeues:
        # A hub cannot tell whether a download goes by the listing from before the requeue, or by the new one.
        was_had = any(each.hub == requeue.hub and each.at < requeue.at for each in arrivals)
        if has_moved or was_had or requeue.word == "listed":
            yield requeue.at, REQUEUED, requeue.hub
    if document.is_past_retention:
        # One hub has lost it in a restore and the next has pruned it, so no hub can know it when it is sent again.
        lost = (each for each in document.pulls if each.forgotten_at < document.aged_at)
        yield from ((document.aged_at, OFFERED_AGAIN, each.party) for each in lost)
    if has_moved:
        # A second copy sets out, and the recipient's new hub has never seen the first.
        yield from ((each.forgotten_at, OFFERED_AGAIN, "") for each in document.pulls if not each.is_remembered)
        yield from ((each.at, UNNOTED, "") for each in (*arrivals, *document.pulls) if each.word == "unnoted")
        yield from ((each.at, REQUEUED, "") for each in document.requeues_for_peers)
        hubs = itertools.pairwise(document.uploads)
        yield from ((later.at, NEW_TO_HUB, "") for earlier, later in hubs if earlier.hub != later.hub)


def _keeps_its_doc_id(history, document):
    """A restore alone does not change how a document is listed. A move, a requeue or a repeat may."""
    is_repeated = any(each.word != "after a restore" for each in document.uploads[1:])
    is_requeued = document.requeues or document.requeues_for_peers
    return not (is_repeated or is_requeued or history.has_moved(document.recipient, 0))


def order(history, late):
    """Promise 7. A document takes its place when it is accepted, and keeps that place through a restore."""
    rejected = {each.doc_id for each in late.rejections}
    if (
        not late.arrivals
        or (place := min((each.at for each in late.uploads if each.doc_id not in rejected), default=0)) == 0
    ):
        return
    for early in history.documents.values():
        is_of_pair = (early.sender, early.recipient) == (late.sender, late.recipient)
        if is_of_pair and early.arrivals and early.uploads[0].at > place and early.arrivals[0].at < late.arrivals[0].at:
            yield _excuse_for_order(history, late, early, place)


def _excuse_for_order(history, late, early, place):
    arrived_at = late.arrivals[0].at
    if late.is_released or late.was_held_unread:
        return RELEASED if late.is_released else UNREAD
    overtaken = Broken(7, "overtaken", f"{late.recipient} got {early.reference} before {late.reference}")
    if _was_ahead_at_the_last_hub(late, early):
        raise overtaken
    if late.needed:
        return min(late.needed)
    if rejected := [each for each in late.rejections if place < each.at < arrived_at]:
        if further_on := [each for each in rejected if each.party != late.sender]:
            return refused_on_the_way(further_on[0])
        if not any(each.is_remembered for each in late.uploads if each.at < rejected[0].at and each.at == place):
            return GONE
    moves = [history.has_moved(party, place, arrived_at) for party in (late.sender, late.recipient)]
    if late.is_past_retention and moves[1] and late.path.count(late.path[0]) > 1:
        return OUTLIVED
    if late.lost_downloads and late.requeues and (late.outlived_its_key or moves[1]):
        return LEFT_BEHIND
    if moves[0] and any(not each.is_remembered for each in late.uploads if each.at == place):
        return GONE
    # Its hub had yet to hear that the recipient had moved.
    went_astray = any(each.party != late.arrivals[0].hub for each in late.pulls if each.at < arrived_at)
    if late.path != early.path and (any(moves) or went_astray):
        return OTHER_PATH
    firsts = [{each.hub: each.at for each in reversed(document.uploads)} for document in (early, late)]
    if any(at < firsts[1].get(hub, 0) for hub, at in firsts[0].items() if hub != late.uploads[0].hub):
        return REPEATED_ELSEWHERE
    raise overtaken


def _was_ahead_at_the_last_hub(late, early):
    """Whatever befell it on the way there cannot then be the cause."""
    hub, until = late.arrivals[0].hub, late.arrivals[0].at

    def copies(document):
        brought = [each for each in document.pulls if each.party == hub]
        return [each.at for each in (*brought, *(each for each in document.uploads if each.hub == hub))]

    if early.arrivals[0].hub != hub or late.lost_downloads:
        return False
    # The hub judges a document's copies in the order of their coming, and a rejected copy takes no place.
    judged = (each.word for each in early.judgements if each.hub == hub and each.word != "repeated")
    rejected = len(list(itertools.takewhile("rejected".__eq__, judged)))
    # A restored hub may judge one copy twice, so there can be as many rejections as copies.
    placed_at = sorted(copies(early))[: rejected + 1][-1]
    # A document that the hub had passed on to a peer is in its hands again only from the requeue.
    left_at = min((each.at for each in late.pulls if each.hub == hub), default=until)
    again = [each.at for each in (*late.requeues, *late.requeues_for_peers) if each.hub == hub and each.at > left_at]
    return max(at for at in (*copies(late), *again) if at < until) < placed_at
