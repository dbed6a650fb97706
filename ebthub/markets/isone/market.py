"""All that ISO New England's market brings to the hub."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, ClassVar

from ebthub.markets.isone import MARKET, PLACE, SEALED
from ebthub.plugin.market import Audience, Command, Market

if TYPE_CHECKING:
    from pathlib import Path

    from ebthub.core.custody.routing import Router
    from ebthub.core.hub import Hub, Tx
    from ebthub.core.node import Node
    from ebthub.core.parties.parties import Party
    from ebthub.core.work.one_job import Decide
    from ebthub.core.work.timetable import Task
    from ebthub.mailbox.login import Login
    from ebthub.mailbox.site import Address
    from ebthub.plugin.checks import Check
    from ebthub.plugin.operations import ConsolePart
    from ebthub.sandbox.hubs import Sandbox


class Isone(Market):
    name, code = "isone", MARKET
    sealed_options: ClassVar = {SEALED: PLACE}
    commands = (
        Command("isone", Audience.OTHER_MARKETS, "ISO New England's SMS applications.", f"{__package__}.commands"),
    )

    def addresses(self, node: Node, login: Login) -> Iterable[Address]:
        from ebthub.markets.isone import endpoint

        return endpoint.addresses(node, login)

    def decider(self, scratch: Path) -> Decide:
        from ebthub.markets.isone import processing

        return processing.process

    def router(self) -> Router:
        from ebthub.markets.isone.router import IsoneRouter

        return IsoneRouter()

    def tasks(self, node: Node, tx: Tx) -> Iterable[Task]:
        from ebthub.markets.isone import submitting

        return submitting.tasks(node, tx)

    def checks(self, hub: Hub, party: Party) -> Iterable[Check]:
        from ebthub.markets.isone import commands

        return commands.checks(hub, party)

    def console(self) -> ConsolePart:
        from ebthub.plugin.operations import ConsolePart

        return ConsolePart(party_options={"isone": "ISO New England"})

    def demo(self) -> Callable[[Sandbox, bool], None]:
        from ebthub.markets.isone.trials import demo

        return demo.run
