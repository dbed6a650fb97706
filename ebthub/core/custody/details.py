"""What is known of a message or a delivery beyond its columns. Never content.

Both are stored as JSON. A market adds fields of its own in a subclass, and reads them with `of`.
"""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from ebthub.basics.verdicts import Fate


class Whereabouts(BaseModel, frozen=True):
    fate: Fate
    # A phrase that follows the fate, as in "accepted" "by ED-2000-0002".
    reason: str
    since: str
    # By reference: the transactions that a later hub or the recipient refused. A hub of an earlier release omits it.
    refused: dict[str, str] | None = None

    @property
    def summary(self) -> dict[str, str]:
        return self.model_dump(mode="json", exclude={"refused"})


class _Details(BaseModel):
    # The core carries a market's fields along without knowing them.
    model_config = ConfigDict(extra="allow", frozen=True, populate_by_name=True)

    # The payload is not OpenPGP. Only the vault's key encrypts it.
    clear: bool = False

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    @classmethod
    def of(cls, details: "_Details") -> Self:
        return cls.model_validate(details.stored())

    def updated(self, changes: "_Details") -> Self:
        return self.model_validate(self.stored() | changes.stored())

    def without(self, *names: str) -> Self:
        return self.model_validate({name: value for name, value in self.stored().items() if name not in names})


class Arrival(_Details):
    """How a message came."""

    # The file name, if the message came as a file.
    name: str = ""
    # The digest of what was passed on, if that was only a part.
    forwarded: str | None = None
    # Whether the peer that brought the message told its age.
    is_dated: bool = False
    # If the message is the result of one of our posts: the doc_id of that post.
    delivery: str | None = None
    # Set if the post got no answer, and the message is our own account of why. A market may name the kind of failure.
    failed: bool | str = False


class Handling(_Details):
    """How a delivery is to be handled, and what the next links have said of it."""

    # Set if the hub must post the delivery. The deliveries of one lane are posted one at a time.
    lane: str | None = None
    # No acknowledgement follows the collection.
    final: bool = False
    # The recipient cannot recognise a duplicate, so the hub never resends unasked.
    once: bool = False
    # How long its acknowledgement may take before an alert is raised.
    answer_within: float | None = None

    # Where the next link found fault, if it did.
    objection: str | None = None
    # By reference: the line and code of each transaction that the next link refused.
    refused: dict[str, str] | None = None
    # What the next hub has since reported of the document.
    beyond: Whereabouts | None = None
    given_up_at: float | None = None
    # The payloads that were offered under this doc_id before it was sealed anew.
    earlier: tuple[dict[str, Any], ...] = ()

    def afresh(self) -> Self:
        return self.without("earlier", "objection", "refused", "beyond", "given_up_at")
