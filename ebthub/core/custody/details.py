"""What is known of a message or a delivery beyond its columns. Never content.

Both are stored as JSON. A market adds fields of its own in a subclass, and reads them with `of`.
"""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from ebthub.basics.verdicts import Fate


class Whereabouts(BaseModel, frozen=True):
    fate: Fate
    # Reads on from the fate.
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

    # Not OpenPGP: it is under the vault's key alone.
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

    # The name of its file, if it came as one.
    name: str = ""
    # The digest of what was passed on, if that was only a part.
    forwarded: str | None = None
    # The doc_id of our post, if this is what came of one.
    delivery: str | None = None
    # Then, whether it is only our own account of why no answer came. A market may name the kind of failure.
    failed: bool | str = False


class Handling(_Details):
    """How a delivery is to be handled, and what the next links have said of it."""

    # Set if the hub must take it to its recipient. Those of one lane go one at a time.
    lane: str | None = None
    # Collecting it is the end: no acknowledgement follows.
    final: bool = False
    # Its recipient cannot tell a repeat.
    once: bool = False
    # How long its acknowledgement may take before an alert is raised.
    answer_within: float | None = None

    # Where the next link found fault, if it did.
    objection: str | None = None
    # By reference: the line and code of each transaction that it refused.
    refused: dict[str, str] | None = None
    # What the next hub has told of it since.
    beyond: Whereabouts | None = None
    # The payloads that were offered under this doc_id before it was sealed anew.
    earlier: tuple[dict[str, Any], ...] = ()

    def afresh(self) -> Self:
        return self.without("earlier", "objection", "refused", "beyond")
