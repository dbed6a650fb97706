"""What this hub asks of each peer: its Directory, its documents and its routes.

Each is a task of its own for each peer. So a long drain does not stretch the gap between polls, and no
peer waits for another.
"""

from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from functools import partial

from ebthub.core import alerts, links, parties, polls, schedules
from ebthub.core.alert_kinds import Kind
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import Party, Role
from ebthub.core.schedules import Task
from ebthub.ebt import pulls, route_info, routes
from ebthub.ebt.fetching import Fetching
from ebthub.ebt.peer_mailbox import PeerMailbox
from ebthub.ebt.route_info import RouteInfo
from ebthub.errors import HubError
from ebthub.mailbox import replies
from ebthub.mailbox.replies import Entry, Garbled
from ebthub.stamps import MINUTE
from ebthub.web.caller import BadAnswer

_LONGEST_BACKOFF = 14 * MINUTE
_MOST_PAGES = 20

Connect = Callable[[Node, links.Link], PeerMailbox]


def tasks(node: Node, tx: Tx, connect: Connect = PeerMailbox) -> Iterator[Task]:
    settings = tx.settings.peers
    backoff = min(8 * settings.pull_interval, _LONGEST_BACKOFF)
    for party in parties.every(tx, Role.PEER):
        peer = Peer(node, party, connect)
        yield Task(polls.routes_task(party.id), settings.route_interval, peer.refresh_routes, backoff)
        yield Task(polls.pull_task(party.id), settings.pull_interval, peer.poll, backoff)
        if pulls.due(tx, party.id, 1):
            yield Task(f"fetch {party.id}", min(settings.pull_interval, 1), peer.fetch, MINUTE)


class Peer:
    def __init__(self, node: Node, party: Party, connect: Connect = PeerMailbox) -> None:
        self._node = node
        self._party = party
        self._connect = connect

    async def poll(self) -> None:
        """Write down all that the peer has for us."""
        async with self._asking("Directory") as mailbox:
            entries, more = replies.directory(await mailbox.ask("Directory"))
            await self._node.change(self._note_poll, entries)
            for _ in range(_MOST_PAGES):
                if not (more and entries):
                    break
                # Paging is our own addition. A hub without it gives the first page again, or refuses.
                last = entries[-1]
                try:
                    entries, more = replies.directory(await mailbox.ask("Directory", after=last.doc_id))
                except BadAnswer:
                    break
                await self._node.change(pulls.note_listed, self._party.id, entries)
                more &= last not in entries

    async def fetch(self, *, impatient: bool = False) -> Fetching:
        link = await self._node.read(links.of, self._party)
        fetching = Fetching(self._node, self._party.id, partial(self._connect, self._node, link))
        await fetching.run(impatient=impatient)
        if fetching.fetched:
            # Its Directory may have shown only the first of many.
            await self._node.change(lambda tx: schedules.hasten(tx, polls.pull_task(self._party.id), tx.now))
        return fetching

    async def drain(self) -> tuple[int, list[str]]:
        """Poll and fetch now, until nothing new comes. Returns how many came, and why any did not."""
        total = 0
        while True:
            await self.poll()
            fetching = await self.fetch(impatient=True)
            total += fetching.fetched
            if not fetching.fetched:
                return total, fetching.failures

    async def pull_now(self) -> str:
        """At an operator's word."""
        fetched, failures = await self.drain()
        await self._node.change(schedules.note_success, polls.pull_task(self._party.id))
        if failures:
            raise HubError(f"fetched {fetched}, but not " + "; ".join(failures))
        return f"fetched {fetched}"

    async def refresh_now(self) -> str:
        told = await self.refresh_routes()
        await self._node.change(schedules.note_success, polls.routes_task(self._party.id))
        return f"{len(told.subscribers)} subscriber(s)"

    async def route_info(self) -> RouteInfo:
        with self._connect(self._node, await self._node.read(links.of, self._party)) as mailbox:
            return route_info.parse(await mailbox.ask("RouteInfo"))

    async def refresh_routes(self) -> RouteInfo:
        async with self._asking("RouteInfo") as mailbox:
            told = route_info.parse(await mailbox.ask("RouteInfo"))
            await self._node.change(self._note_routes, told)
        return told

    def _note_poll(self, tx: Tx, entries: list[Entry]) -> None:
        pulls.note_listed(tx, self._party.id, entries)
        polls.record(tx, self._party.id, polls.Direction.OURS)
        alerts.clear(tx, Kind.PEER_ANSWER, self._party.id, "Directory")

    def _note_routes(self, tx: Tx, told: RouteInfo) -> None:
        routes.replace(tx, self._party.id, told)
        alerts.clear(tx, Kind.PEER_ANSWER, self._party.id, "RouteInfo")

    @asynccontextmanager
    async def _asking(self, request_type: str) -> AsyncIterator[PeerMailbox]:
        """An outage may pass by itself. An answer that we cannot use will not, and is alerted at once."""
        link = await self._node.read(links.of, self._party)
        try:
            with self._connect(self._node, link) as mailbox:
                yield mailbox
        except (BadAnswer, Garbled) as error:
            detail = f"{request_type} at {self._party.id}: {error}."
            await self._node.change(alerts.report, Kind.PEER_ANSWER, self._party.id, request_type, detail)
            raise
