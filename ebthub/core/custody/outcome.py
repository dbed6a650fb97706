"""What a market decides about a message. An outcome is plain data, and `settling.py` carries it out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.states import MessageState
from ebthub.core.hub import Tx
from ebthub.core.indexing import Listing


class Effect(Protocol):
    """A record of one more thing that follows from an outcome, such as an alert. It cannot change the outcome."""

    def apply(self, tx: Tx) -> None:
        """Runs once, in the settling transaction. May raise Postpone, to have the message decided again."""


class Earlier(NamedTuple):
    """What the hub has seen under a document's sender and reference."""

    # The messages that were delivered under this reference, whatever their content, oldest first.
    delivered: Sequence[Message]
    # Whether the reference is in use. If the next link refused the last delivery, a correction may use it again.
    is_taken: bool
    # Rejected messages with the same content from the same party.
    rejected: Sequence[Message]

    def repeated_by(self, digest: str | None) -> Message | None:
        """The uploader does not matter: a sender may have changed hubs, and a peer may hand back what it was given."""
        last = self.delivered[-1] if self.delivered else None
        return last if last and digest and digest in (last.digest, last.details.forwarded) else None


@dataclass(frozen=True)
class Outcome:
    state: MessageState
    facts: Facts
    verdict: str | None = None
    cause: str | None = None
    new_deliveries: Sequence[NewDelivery] = ()
    items: Listing = field(default_factory=Listing)
    effects: Sequence[Effect] = ()
    # The parties, besides the uploader, whose deliveries the effects change or rely on.
    locks: Sequence[str] = ()
    # What the document calls its sender and its recipient.
    names: Sequence[str] = ()
    # The digest of what goes on, if that is only a part of the document.
    forwarded: str | None = None
    # What the decision relied on. If settling finds other earlier messages, the document is decided again.
    earlier: Earlier | None = None

    @property
    def result(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "cause": self.cause, **vars(self.facts)}

    @property
    def goes_on(self) -> bool:
        return self.state in (MessageState.DELIVERED, MessageState.DISCARDED)
