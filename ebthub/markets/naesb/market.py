"""All that NAESB's market brings to the hub."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from ebthub.markets.naesb import MARKET
from ebthub.plugin.market import Audience, Command, Market

if TYPE_CHECKING:
    from pathlib import Path

    from ebthub.certify.suites import Suite
    from ebthub.config import Section
    from ebthub.core.custody.routing import Router
    from ebthub.core.hub import Hub, Tx
    from ebthub.core.node import Node
    from ebthub.core.parties.parties import Party
    from ebthub.core.work.one_job import Decide
    from ebthub.core.work.timetable import Task
    from ebthub.mailbox.login import Login
    from ebthub.mailbox.site import Address
    from ebthub.plugin.checks import Check, FileChecker
    from ebthub.plugin.command_line import Decorator
    from ebthub.sandbox.hubs import Sandbox
    from ebthub.store.lifetimes import Lifetimes


class Naesb(Market):
    name, code = "naesb", MARKET
    commands = (
        Command("naesb", Audience.OTHER_MARKETS, "NAESB Internet Electronic Transport.", f"{__package__}.commands"),
    )

    def addresses(self, node: Node, login: Login) -> Iterable[Address]:
        from ebthub.markets.naesb import endpoint

        return endpoint.addresses(node, login)

    def decider(self, scratch: Path) -> Decide:
        from ebthub.markets.naesb import processing

        return processing.process

    def router(self) -> Router:
        from ebthub.markets.naesb.router import NaesbRouter

        return NaesbRouter()

    def tasks(self, node: Node, tx: Tx) -> Iterable[Task]:
        from ebthub.markets.naesb.transport import sending

        return sending.tasks(node, tx)

    def settings(self) -> Mapping[str, type[Section]]:
        from ebthub.markets.naesb.settings import NaesbSettings

        return {"naesb": NaesbSettings}

    def tables(self) -> Lifetimes:
        from ebthub.markets.naesb import tables

        return tables.LIFETIMES

    def checks(self, hub: Hub, party: Party) -> Iterable[Check]:
        from ebthub.markets.naesb import commands

        return commands.checks(hub, party)

    def subscriber_options(self) -> Sequence[Decorator]:
        from ebthub.markets.naesb import commands

        return commands.SUBSCRIBER_OPTIONS

    def file_checker(self) -> FileChecker:
        from ebthub.markets.naesb.files.checking import Checker

        return Checker()

    def suite(self) -> Callable[[Path | None], Suite]:
        from ebthub.markets.naesb.trials.certification import NaesbSuite

        return lambda _schemas: NaesbSuite()

    def demo(self) -> Callable[[Sandbox, bool], None]:
        from ebthub.markets.naesb.trials import demo

        return demo.run
