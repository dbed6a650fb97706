"""What every market's steps share during a run."""

import random
import secrets
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from ebthub.basics.errors import HubError
from ebthub.certify.mail_listener import MailListener
from ebthub.certify.probe import Probe
from ebthub.certify.scenarios import Incident
from ebthub.core.hub import Tx
from ebthub.monitor import availability

T = TypeVar("T")


class Session:
    def __init__(self, name: str, probe: Probe, limits: Mapping[str, float], mail: MailListener | None) -> None:
        self.name = name
        self.probe = probe
        self.limits = limits
        self.mail = mail
        self.started_at = time.time()
        self.chance = random.Random()
        # Never to be found in a report, even if the hub under test echoes one.
        self.secrets: list[str] = []

    def begin(self, chance: random.Random) -> None:
        """A scenario starts. Its details come from `chance` alone, so that it can be rerun by itself."""
        self.chance = chance

    def word(self) -> str:
        return f"X{self.chance.randrange(16**10):010X}"

    def new_reference(self) -> str:
        # Not from the seed: a hub remembers references, and a rerun must be new to it.
        return f"CERT-{secrets.token_hex(6).upper()}"

    def until(self, deadline: float, look: Callable[[], T | None], otherwise: str) -> T:
        pause = 0.02
        while not (found := look()):
            if time.monotonic() >= deadline:
                raise Incident(otherwise)
            time.sleep(max(0, min(pause, deadline - time.monotonic())))
            pause = min(pause * 1.3, 10)
        return found


def require_daemon(tx: Tx) -> None:
    if not availability.serving(tx):
        raise HubError("this hub's daemon must be running, so that the hub under test can reach it")
