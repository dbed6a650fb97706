"""What this hub asks of each peer: its Directory, its documents and its routes.

Each is a task of its own for each peer. So a long drain does not stretch the gap between polls, and no
peer waits for another.
"""

import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE
from ebthub.core.alerts import alerts
from ebthub.core.custody import restores
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.party_keys import LAST_STATEMENT
from ebthub.core.work import calling, clock_steps, jobs, timetable
from ebthub.core.work.timetable import Task
from ebthub.mailbox import replies
from ebthub.mailbox.remote import Refused, RemoteMailbox
from ebthub.mailbox.replies import PAGE, Entry, Garbled
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import far_fates, polls, pulls, trusting
from ebthub.markets.ontario.peers.fetching import Fetching
from ebthub.markets.ontario.routing import route_info, routes
from ebthub.markets.ontario.routing.route_info import RouteInfo
from ebthub.web.caller import BadAnswer
from ebthub.web.dialling import Untrusted

_LONGEST_BACKOFF = 14 * MINUTE
_MOST_PAGES = 20

T = TypeVar("T")
Connect = Callable[[Node, links.Link], RemoteMailbox]


def tasks(node: Node, tx: Tx, connect: Connect = RemoteMailbox) -> Iterator[Task]:
    settings = tx.settings.peers
    backoff = min(8 * settings.pull_interval, _LONGEST_BACKOFF)
    if jobs.any_resend_parked(tx, MARKET):
        # It may be waiting for news of where its recipient has gone.
        yield Task("ask for routes", settings.pull_interval, lambda: node.write(routes.ask_all_again))
    peers = parties.every(tx, Role.PEER)
    paused = calling.paused(tx) if peers else ()
    for party in peers:
        peer = Peer(node, party, connect)
        poll = Task(polls.pull_task(party.id), settings.pull_interval, peer.poll, backoff, leads_on=True)
        if party.id in paused:
            # The standard's duty to poll comes before a peer's Retry-After.
            if tx.now - timetable.last_try(tx, poll.name) > _LONGEST_BACKOFF:
                yield poll
            continue
        yield Task(polls.routes_task(party.id), settings.route_interval, peer.refresh_routes, backoff)
        yield poll
        if far_fates.due(tx, party.id, 1):
            yield Task(f"fates {party.id}", min(settings.pull_interval, 2), peer.ask_fates, backoff)
        if pulls.due(tx, party.id, 1):
            yield Task(f"fetch {party.id}", min(settings.pull_interval, 0.1), peer.fetch, MINUTE, leads_on=True)


class Peer:
    def __init__(self, node: Node, party: Party, connect: Connect = RemoteMailbox) -> None:
        self._node = node
        self._party = party
        self._connect = connect

    async def poll(self) -> None:
        """Write down all that the peer has for us."""
        await self._alerting("Directory", self._poll)

    async def _poll(self, mailbox: RemoteMailbox) -> None:
        body = await mailbox.ask("Directory")
        is_ebthub = (marks := replies.marks(body)).is_ebthub
        if marks.has_new_keys or marks.statement > self._party.options.get(LAST_STATEMENT, 0):
            await trusting.follow_keys(self._node, self._party, mailbox)
        # Before anything newer is noted, which would otherwise be fetched first.
        if (since := await self._node.read(restores.catch_up_since, self._party.id)) is not None:
            await self._catch_up(mailbox, since if is_ebthub else None)
        entries, pages = await _all_pages(mailbox, "Directory", body, _MOST_PAGES)
        if pages > 1:
            again, _ = await _all_pages(mailbox, "Directory", await mailbox.ask("Directory"), _MOST_PAGES)
            entries = replies.without_gaps(entries, again)
        await self._note_listed(entries)
        found = {"_is_ebthub": is_ebthub, "_lets_us_wait": bool(marks.news), "_leavers": marks.leavers or False}
        if any(self._party.options.get(name, False) != value for name, value in found.items()):
            await self._node.change(parties.note, self._party.id, **found)
        await self._node.write(self._note_poll, marks.routes)

    async def ask_fates(self) -> None:
        with self._connect(self._node, await self._node.read(links.of, self._party)) as mailbox:
            await far_fates.ask(self._node, self._party, mailbox)

    async def _catch_up(self, mailbox: RemoteMailbox, since: float | None) -> None:
        entries = None
        if since is not None:
            # Refused where a proxy in front of the peer does not pass our own path.
            with suppress(Refused, Garbled):
                asked = {"since": str(int(since) - await self._node.read(clock_steps.doubt))}
                body = await mailbox.ask("CatchUp", **asked)
                entries, _ = await _all_pages(mailbox, "CatchUp", body, sys.maxsize, **asked)
                await self._note_listed(entries, only_unknown=True)
        await self._node.change(restores.note_caught_up, self._party, None if entries is None else len(entries))

    async def _note_listed(self, entries: list[Entry], *, only_unknown: bool = False) -> None:
        def note_page(tx: Tx, start: int) -> None:
            # After a withdrawal the earlier pages wait for the next poll, and this page must not overtake them.
            if only_unknown or not pulls.any_withdrawn(tx, self._party.id, entries[:start]):
                pulls.note_listed(tx, self._party.id, entries[start : start + PAGE], only_unknown=only_unknown)

        for start in range(0, len(entries), PAGE):
            await self._node.write_for(self._party.id, note_page, start)

    async def fetch(self, *, impatient: bool = False) -> Fetching:
        link = await self._node.read(links.of, self._party)
        fetching = Fetching(self._node, self._party.id, partial(self._connect, self._node, link))
        await fetching.run(impatient=impatient)
        if fetching.fetched:
            # The peer's Directory may have shown only the first of many documents.
            await self._node.write(polls.hasten, self._party.id)
        return fetching

    async def drain(self) -> tuple[int, list[str]]:
        """Poll and fetch now, until nothing new comes. Returns how many came, and why any did not."""
        total = 0
        while True:
            await self.poll()
            fetching = await self.fetch(impatient=True)
            total += fetching.fetched
            if not (fetching.fetched or fetching.withdrawn):
                return total, fetching.failures

    async def pull_now(self) -> str:
        """At an operator's word."""
        fetched, failures = await self.drain()
        await self._node.change(timetable.note_success, polls.pull_task(self._party.id))
        if failures:
            raise HubError(f"fetched {fetched}, but not " + "; ".join(failures))
        return f"fetched {fetched}"

    async def refresh_now(self) -> str:
        told = await self.refresh_routes()
        await self._node.change(timetable.note_success, polls.routes_task(self._party.id))
        return f"{len(told.subscribers)} subscriber(s)"

    async def route_info(self) -> RouteInfo:
        return await self._ask(_route_info)

    async def try_keys(self) -> bool:
        """Returns False if the peer cannot take part in a trial."""
        return await self._ask(partial(trusting.try_keys, self._node, self._party))

    async def refresh_routes(self) -> RouteInfo:
        async def refresh(mailbox: RemoteMailbox) -> RouteInfo:
            await self._node.change(self._note_routes, told := await _route_info(mailbox))
            return told

        return await self._alerting("RouteInfo", refresh)

    def _note_poll(self, tx: Tx, edition: str) -> None:
        routes.compare(tx, self._party.id, edition)
        # The standard allows no longer for fetching either, so a pause ends with the poll that was made despite it.
        has_paused_long = tx.now - (polls.latest(tx, self._party.id, polls.Direction.OURS) or 0) > _LONGEST_BACKOFF
        polls.record(tx, self._party.id, polls.Direction.OURS)
        if has_paused_long:
            calling.resume(tx, self._party.id)
        alerts.clear(tx, OntarioKind.PEER_ANSWER, self._party.id, "Directory")

    def _note_routes(self, tx: Tx, told: RouteInfo) -> None:
        routes.replace(tx, self._party.id, told)
        alerts.clear(tx, OntarioKind.PEER_ANSWER, self._party.id, "RouteInfo")

    async def _alerting(self, request_type: str, work: Callable[[RemoteMailbox], Awaitable[T]]) -> T:
        """An outage may pass by itself. An answer that we cannot use will not, and is alerted at once."""
        try:
            return await self._ask(work)
        except (BadAnswer, Garbled) as error:
            detail = f"{request_type} at {self._party.id}: {error}."
            await self._node.write(alerts.report, OntarioKind.PEER_ANSWER, self._party.id, request_type, detail)
            raise

    async def _ask(self, work: Callable[[RemoteMailbox], Awaitable[T]]) -> T:
        node, link = self._node, await self._node.read(links.of, self._party)
        try:
            with self._connect(node, link) as mailbox:
                return await work(mailbox)
        except Untrusted:
            if not self._party.options.get("_is_ebthub"):
                raise
            with self._connect(node, link.untrusted()) as stranger:
                await trusting.follow_certificate(node, self._party, stranger, link.ca or "")
            self._party = await node.read(parties.get, self._party.id)
            if (renewed := await node.read(links.of, self._party)) == link:
                raise
        with self._connect(node, renewed) as mailbox:
            return await work(mailbox)


async def _route_info(mailbox: RemoteMailbox) -> RouteInfo:
    return route_info.parse(await mailbox.ask("RouteInfo"))


async def _all_pages(
    mailbox: RemoteMailbox, request_type: str, first: bytes, most: int, **fields: str
) -> tuple[list[Entry], int]:
    """The entries, and how many pages they took."""
    (page, more), pages = replies.directory(first), 1
    found = {entry.doc_id: entry for entry in page}
    while more and page and pages <= most:
        # Paging is our own addition. A hub without it gives the first page again, or refuses.
        try:
            page, more = replies.directory(await mailbox.ask(request_type, **fields, after=page[-1].doc_id))
        except BadAnswer:
            if request_type != "Directory":
                raise
            break
        if not (page := [entry for entry in page if entry.doc_id not in found]):
            break
        found |= {entry.doc_id: entry for entry in page}
        pages += 1
    return list(found.values()), pages
