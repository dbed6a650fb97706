"""One duty, and how it stands."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from ebthub.core.alerts.kinds import AlertKind


class Standing(StrEnum):
    OK = "ok"
    OFF = "off"
    WARNING = "warning"
    FAILING = "failing"

    @property
    def exit_code(self) -> int:
        """As monitoring plug-ins use them."""
        return {Standing.WARNING: 1, Standing.FAILING: 2}.get(self, 0)


@dataclass(frozen=True)
class Duty:
    name: str
    standing: Standing
    text: str
    # Tells apart the duties of one name: a peer, a server, a key.
    subject: str = ""
    # The alert that it calls for now, if any, and the party that should hear of it.
    alert: AlertKind | None = None
    party_id: str = ""

    @property
    def title(self) -> str:
        return f"{self.name} {self.subject}".strip()


class Gauge(NamedTuple):
    """A metric. Each row has its labels' values, and then its number."""

    name: str
    meaning: str
    labels: Sequence[str]
    rows: Iterable[Sequence[str | float]]
