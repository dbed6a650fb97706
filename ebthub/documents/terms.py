"""The days on which a schema set is accepted. They are days in Eastern Standard Time."""

from dataclasses import dataclass
from datetime import date

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local


@dataclass(frozen=True)
class Term:
    """Both days count. None is no limit."""

    first: date | None = None
    last: date | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.last < self.first:
            raise HubError(f"the last day, {self.last}, is before the first, {self.first}")

    def __str__(self) -> str:
        limits = (f"from {self.first}" if self.first else "", f"until the end of {self.last}" if self.last else "")
        return " ".join(filter(None, limits)) or "with no first or last day"

    @classmethod
    def of(cls, first: str | None, last: str | None) -> "Term":
        return cls(*(date.fromisoformat(each) if each else None for each in (first, last)))

    @property
    def days(self) -> dict[str, str | None]:
        return {name: day.isoformat() if day else None for name, day in (("from", self.first), ("until", self.last))}

    def is_early(self, moment: float) -> bool:
        return bool(self.first and local(moment).date() < self.first)

    def is_over(self, moment: float) -> bool:
        return bool(self.last and local(moment).date() > self.last)

    def rank(self, moment: float) -> int:
        """0 while it is in force, 1 before that, and 2 afterwards."""
        return 2 if self.is_over(moment) else int(self.is_early(moment))

    def precedes(self, other: "Term") -> bool:
        """Whether a market can change from this one to the other: this one ends, and the other outlasts it."""
        return bool(self.last and other.first and (other.last is None or other.last > self.last))
