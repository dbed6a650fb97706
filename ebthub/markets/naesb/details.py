"""What NAESB keeps with a message and with a delivery."""

from typing import Annotated

from pydantic import Field

from ebthub.core.custody.details import Arrival, Handling


class Package(Arrival):
    to: str = ""
    format: str = ""
    transaction_set: Annotated[str, Field(alias="transaction-set")] = ""
    # The request-status of our receipt.
    status: str = ""
    # For a partner's receipt: an earlier try may have arrived.
    retried: bool = False


class Post(Handling):
    sender: Annotated[str, Field(alias="from")] = ""
    format: str = ""
    transaction_set: Annotated[str | None, Field(alias="transaction-set")] = None
    # For what is posted in clear.
    content_type: str = ""
    # These two outlast its tries, and a requeue. By the first the partner can tell a repeat; None if the next try must
    # take a new one. Only if it may have arrived under that number does "duplicate" mean that the partner has it.
    refnum: str | None = None
    may_have_arrived: bool | None = None
