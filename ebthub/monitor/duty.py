"""One duty, and how it stands."""

from dataclasses import dataclass
from enum import StrEnum

from ebthub.core.alerts.kinds import Kind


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
    alert: Kind | None = None
    party_id: str = ""

    @property
    def title(self) -> str:
        return f"{self.name} {self.subject}".strip()
