"""The one rule that gives a transaction its outcome."""

import re
from collections.abc import Mapping
from enum import StrEnum
from itertools import islice
from typing import NamedTuple

from ebthub.basics.verdicts import ARRIVED, Fate

# Among a document's refused transactions, this stands for those whose references are not known.
UNNAMED = ""
_NAMED = re.compile(r"(?:^|(?<=[:;] ))transaction (.+?)(?:, (line [0-9]+))?(?: (\(\w+\)))?(?=[:;] |$)", re.M)


class Outcome(StrEnum):
    INVALID = "invalid"
    ON_ITS_WAY = "on its way"
    DELIVERED = "delivered"
    AWAITING_REPLY = "awaiting reply"
    ACCEPTED = "accepted"
    REJECTED = "rejected"

    @property
    def is_open(self) -> bool:
        return self in (Outcome.ON_ITS_WAY, Outcome.AWAITING_REPLY)


class Reply(NamedTuple):
    # ACCEPTED or REJECTED. None if its schema set does not say how to tell the two apart.
    result: Outcome | None
    reason: str = ""


class Carriage(NamedTuple):
    """How far a document has come."""

    fate: str
    reason: str
    # By reference: why a later hub or the recipient refused the transaction.
    refused: Mapping[str, str]


def decide(
    carriage: Carriage, reference: str, fault: str | None, *, is_request: bool = False, reply: Reply | None = None
) -> tuple[Outcome, str]:
    """The outcome and its reason. `fault` is why the transaction was cut out of its document, if it was."""
    if cause := fault or (reference and carriage.refused.get(reference)):
        return Outcome.INVALID, cause
    if carriage.fate in (Fate.REJECTED, Fate.REFUSED):
        return Outcome.INVALID, f"its document was {carriage.fate} {carriage.reason}"
    # A reply proves that the request arrived, even through a hub that tells nothing.
    if reply and reply.result:
        return reply.result, reply.reason
    if reply:
        return Outcome.DELIVERED, "it was answered, but its schema set does not say which replies accept"
    if carriage.fate not in ARRIVED:
        return Outcome.ON_ITS_WAY, carriage.reason
    if UNNAMED in carriage.refused:
        return Outcome.ON_ITS_WAY, f"it is not known to have arrived: {carriage.refused[UNNAMED]}"
    return (Outcome.AWAITING_REPLY if is_request else Outcome.DELIVERED), ""


def unnamed(party: str) -> dict[str, str]:
    return {UNNAMED: f"{party} refused part of its document, and not every refused transaction is known here"}


def at_most(refused: Mapping[str, str], most: int, party: str) -> dict[str, str]:
    return dict(islice(refused.items(), most)) | (unnamed(party) if len(refused) > most else {})


def refused_in(words: str, party: str) -> dict[str, str]:
    """The refused transactions that a reason names. Hubs of earlier releases kept and told only such words."""
    found = {
        reference: " ".join(filter(None, (line, code))) or "no line was given"
        for reference, line, code in _NAMED.findall(words)
    }
    return found | (unnamed(party) if not found or re.search(r"; and [0-9]+ more", words) else {})
