"""The one interface between a market and the rest of the hub.

Every command loads every market, and most need little of any. So a market imports inside its methods, and this module
imports for the type checker alone.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from ebthub.basics import installed

if TYPE_CHECKING:
    from pathlib import Path

    import click
    from twisted.application.service import Service

    from ebthub.archive.backfill import Relist
    from ebthub.certify.suites import Suite
    from ebthub.config import Section
    from ebthub.core.alerts.kinds import AlertKind
    from ebthub.core.custody.routing import Router
    from ebthub.core.hub import Hub, Tx
    from ebthub.core.node import Node
    from ebthub.core.parties.parties import Party
    from ebthub.core.work.one_job import Decide
    from ebthub.core.work.timetable import Task
    from ebthub.mailbox.login import Login
    from ebthub.mailbox.site import Address
    from ebthub.monitor.duty import Duty, Gauge
    from ebthub.plugin.checks import Check, FileChecker
    from ebthub.plugin.command_line import Decorator
    from ebthub.plugin.operations import ConsolePart
    from ebthub.sandbox.hubs import Sandbox
    from ebthub.store.lifetimes import Lifetimes


class Audience(Enum):
    SPOKE = "For spokes"
    SETTING_UP = "For operators: setting up"
    DAILY = "For operators: day to day"
    STORAGE = "For operators: storage"
    OTHER_MARKETS = "For operators: other markets"
    TRIALS = "For anyone"


class Command(NamedTuple):
    """Enough to list it without loading it. Its module has it under its own name."""

    name: str
    audience: Audience
    summary: str
    module: str


class Market(ABC):
    # As in `--market NAME`, and the folder's.
    name: ClassVar[str]
    # What its messages are stored under.
    code: ClassVar[str]
    commands: ClassVar[Sequence[Command]] = ()
    # If not, the monthly report counts its documents, whatever is listed in them.
    lists_transactions: ClassVar[bool] = True
    # Files of its own in a hub's home, which go into a backup.
    home_files: ClassVar[Sequence[str]] = ()
    # The options of a party that it seals with the vault key, each with its place. `{}` stands for the party's id.
    sealed_options: ClassVar[Mapping[str, str]] = {}

    # A message's path.

    @abstractmethod
    def addresses(self, node: Node, login: Login) -> Iterable[Address]:
        """Where partners reach it."""

    @abstractmethod
    def decider(self, scratch: Path) -> Decide:
        """What becomes of each message. It runs in a worker, which has `scratch` for as long as it lives."""

    @abstractmethod
    def router(self) -> Router:
        """Where a delivery should go, whenever parties or routes change."""

    def tasks(self, node: Node, tx: Tx) -> Iterable[Task]:
        """Recurring work, such as polls and posts. Asked at every tick."""
        return ()

    def services(self, node: Node, login: Login) -> Iterable[Service]:
        """Listeners of its own."""
        return ()

    # What it keeps.

    def settings(self) -> Mapping[str, type[Section]]:
        return {}

    def tables(self) -> Lifetimes:
        """Its tables, and how the rows of each come to an end. Each table needs a migration."""
        return {}

    def alert_kinds(self) -> Iterable[AlertKind]:
        return ()

    def follow_clock_back(self, tx: Tx, step: float) -> None:  # noqa: B027
        """Move the waits in its own tables."""

    def kept_elsewhere(self, tx: Tx) -> Iterable[str]:
        """What it needs that a backup cannot hold."""
        return ()

    # Operators.

    def duties(self, tx: Tx) -> Iterable[Duty]:
        return ()

    def history(self, tx: Tx, start: float, end: float) -> Mapping[str, object]:
        """Further columns for `status --history`."""
        return {}

    def metrics(self, tx: Tx) -> Iterable[Gauge]:
        return ()

    def checks(self, hub: Hub, party: Party) -> Iterable[Check]:
        """What `doctor` tries for a party."""
        return ()

    def relister(self, scratch: Path) -> Relist | None:
        """Reads an archived message again, for `archive index`."""
        return None

    def release(self, tx: Tx, doc_id: str) -> str | None:
        """For what holds others back before it is a message. Returns what was done, or None if it knows no such id."""
        return None

    def give_up(self, tx: Tx, doc_id: str, cause: str) -> str | None:
        """For what is not yet a message. Returns what was done, or None if the market knows no such id."""
        return None

    def subscriber_options(self) -> Sequence[Decorator]:
        return ()

    def console(self) -> ConsolePart | None:
        return None

    # Trials.

    def file_checker(self) -> FileChecker | None:
        """For `ebthub check`."""
        return None

    def suite(self) -> Callable[[Path | None], Suite] | None:
        """Its certification test, given a schema set's folder."""
        return None

    def certify_commands(self) -> Sequence[click.Command]:
        return ()

    def demo(self) -> Callable[[Sandbox, bool], None] | None:
        """Given whether to keep running."""
        return None


def every() -> Sequence[Market]:
    return installed.markets()


def codes() -> list[str]:
    return [market.code for market in every()]


@functools.cache
def routers() -> Mapping[str, Router]:
    return {market.code: market.router() for market in every()}
