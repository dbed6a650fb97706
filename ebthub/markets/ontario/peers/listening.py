"""Keep a Wait request open at each ebthub peer, and poll the peer as soon as it has news.

This only brings polls forward. Whatever goes wrong here, the regular polls still fetch everything.
"""

from collections.abc import Iterator
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work import calling
from ebthub.core.work.timetable import Task
from ebthub.mailbox.pace import LONGEST_WAIT, Pace
from ebthub.mailbox.remote import RemoteMailbox
from ebthub.markets.ontario.peers import far_fates, polls
from ebthub.web.caller import BadAnswer

_FIRST_BACKOFF = 10
_LONGEST_SLEEP = 5


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    for peer in parties.every(tx, Role.PEER) if tx.settings.peers.wait else ():
        if _lets_us_wait(peer):
            # The task fails and backs off if the peer refuses our login, or if a proxy bars our own path.
            interval = tx.settings.peers.pull_interval
            yield Task(
                polls.wait_task(peer.id), min(interval, _FIRST_BACKOFF), partial(listen, node, peer.id), interval
            )


def _lets_us_wait(peer: Party) -> bool:
    return bool(peer.options.get("_lets_us_wait"))


async def listen(node: Node, peer_id: str) -> None:
    pace, seen = Pace(), None
    while link := await node.read(_link, peer_id):
        if peer_id in await node.read(calling.paused):
            await node.sleep(_LONGEST_SLEEP)
            continue
        began, before = node.reactor.seconds(), seen
        try:
            # A Retry-After here delays only the next Wait request, and never the polls.
            with RemoteMailbox(node, link, on_retry_after=node.sleep) as mailbox:
                seen, has_mail, has_fates = await mailbox.wait(seen, LONGEST_WAIT)
        except HubError as error:
            if isinstance(error, BadAnswer) and getattr(error, "status", 400) < 500:
                raise
            has_mail = has_fates = False
        lasted, has_news = node.reactor.seconds() - began, seen != before and (has_mail or has_fates)
        if has_news:
            await node.write_for(peer_id, _note_news, peer_id, has_mail, has_fates)
            node.task_due.ring()
        await node.sleep(pace.pause(LONGEST_WAIT, lasted, has_news=has_news))


def _link(tx: Tx, peer_id: str) -> links.Link | None:
    peer = parties.find(tx, peer_id)
    return links.of(tx, peer) if peer and _lets_us_wait(peer) else None


def _note_news(tx: Tx, peer_id: str, has_mail: bool, has_fates: bool) -> None:
    if has_mail:
        polls.hasten(tx, peer_id)
    if has_fates:
        far_fates.hasten(tx, peer_id)
