"""What a market's certification test is made of: its scenarios, and how a run is set up against another hub or
against ourselves.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ebthub.certify.scenarios import Scenario
from ebthub.certify.session import Session
from ebthub.core.hub import Hub
from ebthub.sandbox.hubs import Sandbox

Limits = Mapping[str, float]

# Our own hubs on loopback are quick, and a failure there should not take hours to show.
SELF_LIMITS = ("answer=20", "idle=20", "acknowledgement=30", "email=30", "poll=30", "polls=30")


@dataclass(frozen=True)
class Access:
    """What the operator has said of the hub under test. What is None follows ebthub's own conventions."""

    peer: str
    subscriber: str | None
    user: str | None
    test_retailer: str | None
    test_distributor: str | None
    smtp_listen: str | None
    ask_password: Callable[[], str]


class Suite(Protocol):
    standard: str

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]: ...

    def against(self, hub: Hub, stack: ExitStack, limits: Limits, access: Access, actor: str) -> Session: ...

    def against_ourselves(self, box: Sandbox, limits: Limits) -> tuple[str, Session]:
        """The certifying hub's id, and the session."""
