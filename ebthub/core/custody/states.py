"""The states of a message and of a delivery, and the only ways between them."""

from enum import Enum, StrEnum, auto

from ebthub.basics.errors import HubError


class MessageState(StrEnum):
    RECEIVED = "received"  # on disk, with a job
    DELIVERED = "delivered"  # in its recipient's mailbox, whole or in part
    REJECTED = "rejected"  # its sender has been told why
    REPEATED = "repeated"  # seen before; the first answer was given again
    NOTED = "noted"  # an acknowledgement, which goes no further
    DISCARDED = "discarded"  # accepted, for a standard test participant
    HELD = "held"  # waits for an operator


_M = MessageState
# No step leads out of the other states. That keeps a document from being delivered twice.
NEXT = {_M.RECEIVED: set(_M) - {_M.RECEIVED}, _M.HELD: {_M.RECEIVED, _M.REJECTED}}


def require_step(old: MessageState, new: MessageState) -> None:
    if new not in NEXT.get(old, ()):
        raise HubError(f"a message that is {old} cannot become {new}")


class DeliveryState(StrEnum):
    QUEUED = "queued"  # behind an earlier document from its sender to its recipient
    WAITING = "waiting"  # listed, or due to be posted
    DOWNLOADED = "downloaded"  # collected or posted, and its acknowledgement is awaited
    CLOSED = "closed"  # acknowledged, or collected where no acknowledgement follows
    # In the next three states, a worker is to route and seal the delivery afresh.
    RECALLED = "recalled"  # its party may be the wrong one, but can still collect it
    STALE = "stale"  # sealed for a key that its party no longer has, so it cannot be collected
    RETURNED = "returned"  # the peer that had it has handed it back, so that peer's answers no longer count
    # RECALLED, STALE and RETURNED, while there is no route or no key. They are tried again when the roster changes.
    HELD_RECALLED = "held_recalled"
    HELD_STALE = "held_stale"
    HELD_RETURNED = "held_returned"
    HELD_POST = "held_post"  # posting it has failed, and it waits for an operator
    MOVED = "moved"  # a delivery to another party has taken its place
    ABANDONED = "abandoned"  # its sender has been told that it failed


_D = DeliveryState
_HOLDING = {_D.RECALLED: _D.HELD_RECALLED, _D.STALE: _D.HELD_STALE, _D.RETURNED: _D.HELD_RETURNED}
PLACED = (_D.QUEUED, _D.WAITING)
RECALLED = (*_HOLDING, *_HOLDING.values())
RETURNED = (_D.RETURNED, _D.HELD_RETURNED)
HELD = (*_HOLDING.values(), _D.HELD_POST)
UNCOLLECTED = (*PLACED, *RECALLED, _D.HELD_POST)
_COLLECTABLE = tuple(each for each in (*UNCOLLECTED, _D.DOWNLOADED) if each not in RETURNED)
# In these states a delivery is on its way to the party that it was made for.
ON_OFFER = (*PLACED, _D.STALE, _D.HELD_STALE)
_ENDED = (_D.CLOSED, _D.MOVED, _D.ABANDONED)


class Step(Enum):
    PUBLISH = auto()  # no earlier document of its pair is in hand any more
    COLLECT = auto()  # its party has it
    COLLECT_FINALLY = auto()  # its party has it, and no acknowledgement follows
    ACKNOWLEDGE = auto()
    OFFER_AGAIN = auto()  # its party may have lost it
    NOTE_ANSWER = auto()  # an acknowledgement has come while it is offered again
    RECALL = auto()  # a route has changed
    EXPIRE = auto()  # a key has changed
    RESEND = auto()  # its sender or an operator wants it sent again
    HAND_BACK = auto()
    PUT_BACK = auto()  # a worker has found that it goes to the same party
    MOVE = auto()  # a worker has found that it goes to another party
    COME_BACK = auto()  # its party had moved away, and is back before the document has arrived
    HOLD = auto()  # a worker has found no route or no key
    HOLD_POST = auto()
    ABANDON = auto()


def _to(new: DeliveryState, *old: DeliveryState) -> dict[DeliveryState, DeliveryState]:
    return dict.fromkeys(old, new)


def _stay(*old: DeliveryState) -> dict[DeliveryState, DeliveryState]:
    return {each: each for each in old}


# For each step: the states in which it can be taken, and the state that it leads to from each.
STEPS = {
    Step.PUBLISH: _to(_D.WAITING, _D.QUEUED),
    Step.COLLECT: _to(_D.DOWNLOADED, *_COLLECTABLE) | _stay(*_ENDED, *RETURNED),
    Step.COLLECT_FINALLY: _to(_D.CLOSED, *_COLLECTABLE) | _stay(*_ENDED, *RETURNED),
    Step.ACKNOWLEDGE: _to(_D.CLOSED, *_COLLECTABLE) | _stay(*_ENDED),
    Step.OFFER_AGAIN: _to(_D.WAITING, _D.DOWNLOADED, _D.CLOSED),
    Step.NOTE_ANSWER: _stay(*ON_OFFER, _D.CLOSED) | _to(_D.CLOSED, _D.DOWNLOADED),
    Step.RECALL: _to(_D.RECALLED, *PLACED, _D.HELD_POST),
    Step.EXPIRE: _to(_D.STALE, *PLACED),
    Step.RESEND: _to(_D.RECALLED, *PLACED, _D.HELD_POST, _D.DOWNLOADED, _D.CLOSED) | _stay(*RECALLED),
    Step.HAND_BACK: _to(_D.RETURNED, _D.RECALLED, _D.STALE) | _to(_D.HELD_RETURNED, _D.HELD_RECALLED, _D.HELD_STALE),
    Step.PUT_BACK: _to(_D.QUEUED, *RECALLED),
    Step.MOVE: _to(_D.MOVED, *RECALLED),
    Step.COME_BACK: _to(_D.RECALLED, _D.MOVED),
    Step.HOLD: _HOLDING | _stay(*_HOLDING.values()),
    Step.HOLD_POST: _to(_D.HELD_POST, *PLACED, _D.RECALLED, _D.STALE, _D.HELD_POST),
    Step.ABANDON: _to(_D.ABANDONED, *UNCOLLECTED),
}
