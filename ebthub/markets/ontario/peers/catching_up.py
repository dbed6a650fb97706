"""What a peer may ask at our own path: the fates of its documents, and after a restore, what it had from us."""

from ebthub.basics.stamps import DAY, HOUR, stamp
from ebthub.core import audit
from ebthub.core.custody import mailboxes, requeue
from ebthub.core.hub import Hub, Tx
from ebthub.core.node import Node
from ebthub.core.parties.parties import Role
from ebthub.core.work import clock_steps
from ebthub.mailbox.answers import Element
from ebthub.mailbox.endpoint import Call, RequestType, page_of
from ebthub.mailbox.login import Login
from ebthub.mailbox.own_path import Asked, OwnEndpoint, asked
from ebthub.mailbox.replies import PAGE
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.peers import far_fates
from ebthub.store.tables import deliveries
from ebthub.web.messages import Refusal, Response


class PeersEndpoint(OwnEndpoint):
    def __init__(self, node: Node, login: Login) -> None:
        super().__init__(node, login, MARKET)
        self.types += [
            RequestType("CatchUp", self.catch_up, (Role.PEER,)),
            RequestType("Fates", self.fates, (Role.PEER,)),
        ]

    async def fates(self, call: Call) -> Response:
        given = asked(call, Asked)
        return await self.answer(lambda: far_fates.tell(self.node.hub, call.party.id, given.doc_ids, given.nonce))

    async def catch_up(self, call: Call) -> Element:
        if not (call.field("since").isascii() and call.field("since").isdecimal() and len(call.field("since")) < 12):
            raise Refusal(400, "CatchUp needs the field since, in whole seconds from 1970.")
        since = int(call.field("since"))
        if not call.field("after"):
            await self.node.wait_on(lambda: post_again(self.node.hub, call.party.id, since))
        return await self.node.read(
            lambda tx: listing(
                tx, call.party.id, since, self._own(tx, call.party, after) if (after := call.field("after")) else None
            )
        )


def listing(tx: Tx, peer_id: str, since: float, after: mailboxes.Delivery | None) -> Element:
    """The peer fetches only what it lacks, so a wide margin for two clocks costs nothing."""
    # The peer fetches this listing before the Directory, so the listing must leave no gap in the order.
    had = mailboxes.to_catch_up_on(peer_id, MARKET, since - DAY - clock_steps.doubt(tx)).limit(PAGE + 1)
    if after:
        had = had.where(mailboxes.behind(after))
    return page_of(tx, tx.rows(had), for_hub=True)


def post_again(hub: Hub, peer_id: str, since: float) -> None:
    """Blocks. The peer cannot fetch what other markets post to it. It does recognise a duplicate."""
    with hub.write() as tx:
        audit.record(tx, "peer.restored", peer_id, since=stamp(since))
    requeue.since(hub, "hub", peer_id, since - HOUR, deliveries.c.market != MARKET)
