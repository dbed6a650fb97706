"""Everything that the hub raises an alert for: what it is called, who hears of it, and what to do."""

import functools
from enum import Enum, auto

from ebthub.basics import installed


class Nature(Enum):
    # Happened once. Ends when an operator acknowledges it, or when it has long been quiet.
    EVENT = auto()
    # Goes on until its cause is gone, and then clears itself.
    CONDITION = auto()
    # A condition that follows from the duties alone: raised while one calls for it.
    DUTY = auto()
    # Only an e-mail to the party, grouped as alerts are. The operator hears through another alert.
    NOTICE = auto()


class AlertKind(Enum):
    """The core's are in `Kind`, and a market may have its own."""

    def __init__(self, title: str, nature: Nature, advice: str) -> None:
        self.title = title
        self.nature = nature
        self.advice = advice

    @property
    def clears_itself(self) -> bool:
        return self.nature in (Nature.CONDITION, Nature.DUTY)

    @property
    def comes_in_floods(self) -> bool:
        """An outage makes case after case of these, so after one e-mail the rest wait for a digest."""
        return self.clears_itself or self is Kind.UNCONFIRMED

    @property
    def is_about_a_document(self) -> bool:
        """Then it outlives the removal of its party: the document is still somebody's concern."""
        return self in (Kind.HELD, Kind.NOT_SENT, Kind.OVERDUE, Kind.UNCONFIRMED, Kind.NOT_ARRIVED, Kind.REFUSED)

    @property
    def code(self) -> str:
        return self.name.lower().replace("_", "-")


class Kind(AlertKind):
    NOT_DECRYPTED = (
        "A document could not be decrypted",
        Nature.EVENT,
        "It was not delivered. Encrypt it for the hub's current public key and send it again.",
    )
    NOT_VERIFIED = (
        "A document's signature is missing or cannot be verified",
        Nature.EVENT,
        "It was not delivered. Sign it with a key that is registered at the hub and send it again.",
    )
    NOT_READ = (
        "A document is not well-formed, or cannot be taken as it is",
        Nature.EVENT,
        "It was not delivered. Correct it and send it again.",
    )
    BAD_ANSWER = (
        "An acknowledgement could not be used",
        Nature.EVENT,
        "It closed no delivery. Correct it and send it again.",
    )
    REFUSED = (
        "A recipient rejected a document that the hub had accepted",
        Nature.EVENT,
        "The recipient and the hub's operator should settle the cause within four hours.",
    )
    NOT_ARRIVED = (
        "Your document did not arrive whole",
        Nature.NOTICE,
        "The hub's operator has been alerted. Check with the recipient before you send anything again. "
        "A hub that gets this should tell its subscriber.",
    )
    GIVEN_UP = (
        "The hub has given up on your document",
        Nature.NOTICE,
        "Ask the recipient whether it has the document, and send it again if it is still needed. "
        "A hub that gets this should tell its subscriber.",
    )
    HELD = (
        "A message is held",
        Nature.CONDITION,
        "It is safe, and need not be sent again. The hub's operator mends the cause and runs `ebthub requeue DOC_ID`. "
        "Later documents to the same recipient wait behind it, unless the operator runs `ebthub release DOC_ID`.",
    )

    NOT_SENT = (
        "A file could not be sent, and is held",
        Nature.CONDITION,
        "Check the recipient's server and our login there. Then the hub's operator runs `ebthub requeue DOC_ID`. "
        "Later files between the same two wait behind it, unless the operator runs `ebthub release DOC_ID`.",
    )
    OVERDUE = (
        "Documents have not been acknowledged in time",
        Nature.CONDITION,
        "Collect any that are still in your mailbox at the hub, and acknowledge each.",
    )
    UNCONFIRMED = (
        "Your document may not have arrived: it has not been acknowledged",
        Nature.NOTICE,
        "The hub still holds it, and has alerted the recipient. Do not send it again.",
    )
    CLOCK = (
        "The clock cannot be trusted",
        Nature.DUTY,
        "Check this machine's time service, and ntp.servers. The hub measures the clock and never sets it.",
    )
    LOW_DISK = (
        "The disk is nearly full",
        Nature.DUTY,
        "Free some space or enlarge the disk. Below storage.min_free, uploads are refused.",
    )
    DOWNTIME = (
        "The hub was down for over 15 minutes in a day",
        Nature.DUTY,
        "The standard allows longer only in the maintenance window, from midnight to noon on Sunday, EST.",
    )
    EXPIRY = (
        "A key or certificate is about to expire, or has",
        Nature.DUTY,
        "Replace it, or extend it, and give the new one to the other side before that date.",
    )
    BACKLOG = (
        "Messages are waiting too long for a worker",
        Nature.DUTY,
        "See the daemon's log. If the hub is merely busy, raise workers.count or add a node.",
    )

    RESTORED = (
        "The hub has been restored, and documents may be missing",
        Nature.EVENT,
        "Make again any change to parties and keys from that time. Peers that run ebthub catch up unaided.",
    )
    SEND_AGAIN = (
        "The hub has been restored, and may lack what you sent",
        Nature.NOTICE,
        "What it has already is not delivered twice. You may be offered again what you collected in that time.",
    )


@functools.cache
def by_code() -> dict[str, AlertKind]:
    return {
        kind.code: kind for kind in (*Kind, *(own for market in installed.markets() for own in market.alert_kinds()))
    }
