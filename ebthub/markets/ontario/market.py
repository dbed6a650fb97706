"""All that Ontario's market brings to the hub."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from ebthub.basics.stamps import HOUR
from ebthub.markets.ontario import MARKET
from ebthub.plugin.market import Audience, Command, Market

if TYPE_CHECKING:
    from pathlib import Path

    import click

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
    from ebthub.plugin.operations import ConsolePart
    from ebthub.sandbox.hubs import Sandbox
    from ebthub.store.lifetimes import Lifetimes


class Ontario(Market):
    name, code = "ontario", MARKET
    commands = (
        Command("sample", Audience.SPOKE, "Print a generated document.", f"{__package__}.commands.documents"),
        Command("peer", Audience.SETTING_UP, "The other hubs in the market.", f"{__package__}.commands.peers"),
        Command(
            "access-sheet",
            Audience.SETTING_UP,
            "Print what another hub needs to reach this one.",
            f"{__package__}.commands.peers",
        ),
        Command(
            "schemas",
            Audience.SETTING_UP,
            "The schema sets that documents must fit.",
            f"{__package__}.commands.schemas",
        ),
        Command(
            "practice",
            Audience.SETTING_UP,
            "Set up a distributor for new retailers to practise with.",
            f"{__package__}.commands.certifying",
        ),
        Command("routes", Audience.DAILY, "Which hub each participant is on.", f"{__package__}.commands.peers"),
    )

    def addresses(self, node: Node, login: Login) -> Iterable[Address]:
        from ebthub.markets.ontario import endpoint

        return endpoint.addresses(node, login)

    def decider(self, scratch: Path) -> Decide:
        from ebthub.markets.ontario.processing import Processing

        return Processing(scratch)

    def router(self) -> Router:
        from ebthub.markets.ontario.routing.router import OntarioRouter

        return OntarioRouter()

    def tasks(self, node: Node, tx: Tx) -> Iterable[Task]:
        from ebthub.core.work.timetable import Task
        from ebthub.markets.ontario import schema_terms
        from ebthub.markets.ontario.peers import listening, polling
        from ebthub.markets.ontario.routing import routes

        yield from polling.tasks(node, tx)
        yield from listening.tasks(node, tx)
        # A refresh of the routes does this too, but there is none after the last peer has been removed.
        yield Task("double claims", HOUR, lambda: node.write(routes.report_double_claims))
        if schema_terms.due_for_reminder(tx):
            yield Task("remind of schema dates", 60, lambda: node.change(schema_terms.remind))

    def settings(self) -> Mapping[str, type[Section]]:
        from ebthub.markets.ontario.settings import Deadlines

        return {"deadlines": Deadlines}

    def tables(self) -> Lifetimes:
        from ebthub.markets.ontario import tables

        return tables.LIFETIMES

    def alert_kinds(self) -> Iterable[AlertKind]:
        from ebthub.markets.ontario.alert_kinds import OntarioKind

        return OntarioKind

    def follow_clock_back(self, tx: Tx, step: float) -> None:
        from ebthub.markets.ontario.peers import far_fates, polls, pulls
        from ebthub.markets.ontario.routing import routes

        for module in (far_fates, polls, pulls, routes):
            module.follow_clock_back(tx, step)

    def duties(self, tx: Tx) -> Iterable[Duty]:
        from ebthub.markets.ontario import duties

        return duties.duties(tx)

    def history(self, tx: Tx, start: float, end: float) -> Mapping[str, object]:
        from ebthub.markets.ontario import duties

        return duties.longest_gaps(tx, start, end)

    def metrics(self, tx: Tx) -> Iterable[Gauge]:
        from ebthub.markets.ontario import duties

        return duties.gauges(tx)

    def checks(self, hub: Hub, party: Party) -> Iterable[Check]:
        from ebthub.markets.ontario.commands import peers

        return peers.checks(hub, party)

    def relister(self, scratch: Path) -> Relist:
        from ebthub.markets.ontario import listing

        return listing.relister(scratch)

    def release(self, tx: Tx, doc_id: str) -> str | None:
        from ebthub.markets.ontario.peers import pulls

        return pulls.release(tx, doc_id)

    def give_up(self, tx: Tx, doc_id: str, cause: str) -> str | None:
        from ebthub.markets.ontario.peers import pulls

        return pulls.give_up(tx, doc_id, cause)

    def console(self) -> ConsolePart:
        from ebthub.markets.ontario import pages

        return pages.PART

    def file_checker(self) -> FileChecker:
        from ebthub.markets.ontario.commands.checking import Checker

        return Checker()

    def suite(self) -> Callable[[Path | None], Suite]:
        from ebthub.markets.ontario.trials.certification import OntarioSuite

        return OntarioSuite

    def certify_commands(self) -> Sequence[click.Command]:
        from ebthub.markets.ontario.commands import certifying

        return certifying.prepare, certifying.admit

    def demo(self) -> Callable[[Sandbox, bool], None]:
        from ebthub.markets.ontario.trials import busy_market

        return busy_market.demonstrate
