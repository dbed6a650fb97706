"""Where an accepted RGMA file goes next: to the host or gateway that speaks for its recipient today."""

from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.routing import NoRoute, Onward, Router
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.rgma import directory, results, transfers
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.markets.rgma.details import ForGateway
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.records import Header
from ebthub.markets.rgma.settings import RgmaSettings


class RgmaRouter(Router):
    def next_link(self, tx: Tx, message: Message, delivery: Delivery) -> Party:
        if ForGateway.of(delivery.details).offered:
            # That gateway may have it, and no other could tell.
            return super().next_link(tx, message, delivery)
        header = Header(**transfers.of(tx, message.id).header)
        found = directory.speakers(tx, header.recipient, header.is_test)
        if len(found) != 1:
            raise NoRoute(f"{header.recipient} is claimed by {' and '.join(each.id for each in found) or 'nobody'}")
        if found[0].role is Role.PEER and parties.on_record(tx, message.party_id).role is Role.PEER:
            raise NoRoute(
                f"{header.recipient} has moved to {found[0].id}, and a gateway passes on only its own hosts' files"
            )
        return found[0]

    def readdress(self, workspace: Workspace, message: Message, delivery: Delivery, party: Party) -> Onward:
        content = (
            workspace.load(delivery.payload) if delivery.details.clear else workspace.unseal(delivery.payload).content
        )
        with workspace.hub.read() as tx:
            transfer, name = transfers.of(tx, message.id), boxes.free_name(tx, party.id, message.details.name)
        described, own = (party.id, delivery.kind, delivery.sender), workspace.hub.settings.hub.id
        if party.role is Role.PEER:
            within = workspace.hub.settings.of(RgmaSettings).service_level
            details = ForGateway(lane=party.id, name=message.details.name, answer_within=within)
            new_delivery = NewDelivery(*described, transfer.network_id, workspace.seal(content, party), False, details)
            return Onward(new_delivery, effects=[transfers.Redirected(message.id, party.id)])
        new_delivery = NewDelivery(*described, name, workspace.keep(content), details=Handling(clear=True, final=True))
        answers = (
            []
            if transfer.code
            else [results.acknowledgement(workspace, message, Header(**transfer.header), Code.DELIVERED)]
        )
        return Onward(
            new_delivery, answers, [boxes.ConfirmFree([new_delivery, *answers]), transfers.Redirected(message.id, own)]
        )

    def abandoned(self, tx: Tx, delivery: Delivery, cause: str) -> None:
        """The host gets a .nack, unless it has been told already that the file was delivered."""
        if delivery.details.lane:
            results.note_unsent(tx, delivery, cause)
