"""What a hub or a recipient says of a document."""

from enum import StrEnum


class Verdict(StrEnum):
    ACCEPT = "Accept"
    PARTIAL = "PartialAccept"
    REJECT = "DocReject"
