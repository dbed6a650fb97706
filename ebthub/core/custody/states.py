"""The states of a message and of a delivery, and the only ways between them."""

from enum import StrEnum

from ebthub.basics.errors import HubError


class MessageState(StrEnum):
    RECEIVED = "received"  # on disk, with a job
    DELIVERED = "delivered"  # in its recipient's mailbox, whole or in part
    REJECTED = "rejected"  # its sender has been told why
    REPEATED = "repeated"  # seen before; the first answer was given again
    NOTED = "noted"  # an acknowledgement, which goes no further
    DISCARDED = "discarded"  # accepted, for a standard test participant
    HELD = "held"  # waits for an operator


class DeliveryState(StrEnum):
    QUEUED = "queued"  # behind an earlier document from its sender to its recipient
    WAITING = "waiting"
    RECALLED = "recalled"  # to be routed and sealed afresh
    STALE = "stale"  # the same, and meanwhile not to be had: its keys are no longer the party's
    DOWNLOADED = "downloaded"  # and its acknowledgement is awaited
    CLOSED = "closed"


RECALLED = (DeliveryState.RECALLED, DeliveryState.STALE)
UNCOLLECTED = (DeliveryState.QUEUED, DeliveryState.WAITING, *RECALLED)

_M = MessageState
# Nothing leads out of DELIVERED: that is what keeps a document from being delivered twice.
NEXT: dict[MessageState, set[MessageState]] = {
    _M.RECEIVED: {_M.DELIVERED, _M.REJECTED, _M.REPEATED, _M.NOTED, _M.DISCARDED, _M.HELD},
    _M.HELD: {_M.RECEIVED},
    _M.DELIVERED: set(),
    _M.REJECTED: set(),
    _M.REPEATED: set(),
    _M.NOTED: set(),
    _M.DISCARDED: set(),
}


def require_step(old: MessageState, new: MessageState) -> None:
    if new not in NEXT[old]:
        raise HubError(f"a message that is {old} cannot become {new}")


def after_download(state: DeliveryState, *, is_final: bool) -> DeliveryState:
    """Some things, such as answers, are never acknowledged, so downloading them is the end."""
    if state is DeliveryState.CLOSED or is_final:
        return DeliveryState.CLOSED
    return DeliveryState.DOWNLOADED
