"""All that the RGMA gateway brings to the hub."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from ebthub.markets.rgma import MARKET, SSH_KEY_FILES
from ebthub.plugin.market import Audience, Command, Market

if TYPE_CHECKING:
    from pathlib import Path

    from twisted.application.service import Service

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
    from ebthub.plugin.checks import Check, FileChecker
    from ebthub.plugin.operations import ConsolePart
    from ebthub.sandbox.hubs import Sandbox
    from ebthub.store.lifetimes import Lifetimes


class Rgma(Market):
    name, code = "rgma", MARKET
    commands = (Command("rgma", Audience.OTHER_MARKETS, "The RGMA file gateway.", f"{__package__}.commands"),)
    lists_transactions = False
    home_files = tuple(SSH_KEY_FILES.values())

    def addresses(self, node: Node, login: Login) -> Iterable[Address]:
        from ebthub.markets.rgma import endpoint

        return endpoint.addresses(node, login)

    def decider(self, scratch: Path) -> Decide:
        from ebthub.markets.rgma import processing

        return processing.process

    def router(self) -> Router:
        from ebthub.markets.rgma.router import RgmaRouter

        return RgmaRouter()

    def tasks(self, node: Node, tx: Tx) -> Iterable[Task]:
        from ebthub.markets.rgma import report, sending
        from ebthub.markets.rgma.hosts import folders

        return [task for module in (sending, folders, report) for task in module.tasks(node, tx)]

    def services(self, node: Node, login: Login) -> Iterable[Service]:
        from ebthub.markets.rgma.settings import Sftp
        from ebthub.web.listener import bind

        if (sftp := node.settings.of(Sftp)).port is not None:
            # Conch is slow to load, and installs a reactor.
            from ebthub.markets.rgma.hosts.sftp import SftpListener

            yield SftpListener(node, login, bind("sftp", sftp.host, sftp.port))

    def settings(self) -> Mapping[str, type[Section]]:
        from ebthub.markets.rgma.settings import RgmaSettings, Sftp

        return {"sftp": Sftp, "rgma": RgmaSettings}

    def tables(self) -> Lifetimes:
        from ebthub.markets.rgma import tables

        return tables.LIFETIMES

    def alert_kinds(self) -> Iterable[AlertKind]:
        from ebthub.markets.rgma.alert_kinds import RgmaKind

        return RgmaKind

    def kept_elsewhere(self, tx: Tx) -> Iterable[str]:
        from ebthub.core.parties import parties

        folders = {party.id: party.options.get("folder") for party in parties.every(tx)}
        return [f"the watched folders of {party}: {folder}" for party, folder in folders.items() if folder]

    def checks(self, hub: Hub, party: Party) -> Iterable[Check]:
        from ebthub.markets.rgma import commands

        return commands.checks(party)

    def console(self) -> ConsolePart:
        from ebthub.markets.rgma import pages

        return pages.PART

    def file_checker(self) -> FileChecker:
        from ebthub.markets.rgma.checking import Checker

        return Checker()

    def demo(self) -> Callable[[Sandbox, bool], None]:
        from ebthub.markets.rgma.trials import demo

        return demo.run
