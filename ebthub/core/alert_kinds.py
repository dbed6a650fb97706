"""Everything that the hub raises an alert for: what it is called, who hears of it, and what to do."""

from enum import Enum, auto


class Nature(Enum):
    # Happened once. Ends when an operator acknowledges it, or when it has long been quiet.
    EVENT = auto()
    # Goes on until its cause is gone, and then clears itself.
    CONDITION = auto()
    # Only an e-mail to the party, grouped as alerts are. The operator hears through another alert.
    NOTICE = auto()


class Kind(Enum):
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
        "A document is not well-formed, or is past a limit",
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
        "The hub's operator has been alerted. Check with the recipient before you send anything again.",
    )
    HELD = ("A message is held", Nature.CONDITION, "Mend the cause, then run `ebthub requeue DOC_ID`.")

    def __init__(self, title: str, nature: Nature, advice: str) -> None:
        self.title = title
        self.nature = nature
        self.advice = advice

    @property
    def code(self) -> str:
        return self.name.lower().replace("_", "-")

    @classmethod
    def of(cls, code: str) -> "Kind":
        return cls[code.upper().replace("-", "_")]
