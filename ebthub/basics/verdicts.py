"""What a hub or a recipient says of a document."""

from enum import StrEnum


class Verdict(StrEnum):
    ACCEPT = "Accept"
    PARTIAL = "PartialAccept"
    REJECT = "DocReject"


class Fate(StrEnum):
    """What has become of a document, from its sender to its final recipient."""

    RECEIVED = "received"
    REJECTED = "rejected"
    HELD = "held"
    IN_TRANSIT = "in transit"
    COLLECTED = "collected"
    ACCEPTED = "accepted"
    PARTLY_ACCEPTED = "partly accepted"
    REFUSED = "refused"

    @property
    def is_final(self) -> bool:
        return self in (Fate.REJECTED, Fate.ACCEPTED, Fate.PARTLY_ACCEPTED, Fate.REFUSED)


ARRIVED = (Fate.COLLECTED, Fate.ACCEPTED, Fate.PARTLY_ACCEPTED)
