"""What became of a file: a service message between gateways, and an acknowledgement for its host."""

from typing import NamedTuple

from pydantic import BaseModel, ValidationError

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, faults, mailboxes, messages
from ebthub.core.custody.details import Arrival, Handling
from ebthub.core.custody.mailboxes import Delivery, NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Effect, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties.parties import Party
from ebthub.core.work.jobs import Postpone
from ebthub.markets.rgma import acknowledgements, transfers
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.markets.rgma.alert_kinds import RgmaKind
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.records import Header
from ebthub.pgp.faults import Unopenable

_LARGEST = 16 * 1024
SERVICE = "ServiceMessage"


class ServiceMessage(BaseModel):
    message_id: str
    code: int
    cause: str = ""


def acknowledgement(workspace: Workspace, original: Message, header: Header, code: Code) -> NewDelivery:
    with workspace.hub.read() as tx:
        name = boxes.free_name(tx, original.party_id, original.details.name + code.suffix)
    written = workspace.keep(acknowledgements.write(header, code, workspace.hub.now()))
    own = workspace.hub.settings.hub.id
    return NewDelivery(
        original.party_id, "Acknowledgement", own, name, written, is_answer=True, details=Handling(clear=True)
    )


def service_message(workspace: Workspace, gateway: Party, network_id: str, code: Code, cause: str) -> NewDelivery:
    said = ServiceMessage(message_id=network_id, code=code, cause=cause)
    sealed = workspace.seal(workspace.file(said.model_dump_json().encode()), gateway)
    own = workspace.hub.settings.hub.id
    return NewDelivery(gateway.id, SERVICE, own, network_id, sealed, is_answer=True, details=Handling(lane=gateway.id))


def note_unsent(tx: Tx, delivery: Delivery, cause: str) -> None:
    """A worker then gives the host its .nack."""
    said = ServiceMessage(message_id=delivery.reference, code=Code.SEND, cause=cause)
    messages.accept_result(
        tx, delivery.market, delivery.party_id, delivery.doc_id, said.model_dump_json().encode(), Arrival()
    )


def of_service_message(workspace: Workspace, message: Message, gateway: Party) -> Outcome:
    """One that is in clear is this gateway's own word that it has given up."""
    facts = Facts(SERVICE, gateway.id)
    try:
        if message.details.clear:
            content = workspace.load(message.payload)
        else:
            opened = workspace.open(message, gateway)
            content, facts.signer = opened.content, opened.signer
        said = ServiceMessage.model_validate_json(content.read(_LARGEST))
        code = Code.of(said.code)
    except Unopenable as error:
        return faults.reported(message, faults.kind_of(error), error, facts)
    except (ValidationError, ValueError):
        return faults.reported(message, Kind.BAD_ANSWER, "it is not a service message", facts)
    with workspace.hub.read() as tx:
        transfer = transfers.find(tx, tx.settings.hub.id, one_line(said.message_id))
        if transfer is None or transfer.to_gateway != gateway.id:
            return faults.reported(message, Kind.BAD_ANSWER, "it answers no file that was sent to that gateway", facts)
        original = messages.get(tx, transfer.message_id)
    facts.reference, facts.about_id = transfer.network_id, original.id
    verdict = Verdict.ACCEPT if code is Code.DELIVERED else Verdict.REJECT
    cause = None if code is Code.DELIVERED else f"code {code}, {one_line(said.cause, 500)}"
    if transfer.code:
        # The file may have gone on since, because its recipient has moved.
        closed = _Result(original, None, verdict, cause)
        return Outcome(MessageState.REPEATED, facts, cause="the host has had its acknowledgement", effects=[closed])
    answer = acknowledgement(workspace, original, Header(**transfer.header), code)
    effects: list[Effect] = [boxes.ConfirmFree([answer]), _Result(original, code, verdict, cause)]
    return Outcome(MessageState.NOTED, facts, verdict, cause, [answer], effects=effects, locks=[answer.party_id])


class _Result(NamedTuple):
    original: Message
    # None if the transfer has its result already.
    code: Code | None
    verdict: Verdict
    cause: str | None

    def apply(self, tx: Tx) -> None:
        original = self.original
        if self.code and not transfers.conclude(tx, original.id, self.code):
            raise Postpone
        delivery = mailboxes.onward(mailboxes.made_from(tx, original.id))
        if delivery is None or delivery.verdict:
            return
        deadlines.acknowledged(tx, delivery, self.verdict)
        if self.cause:
            detail = f"{original.details.name} from {original.party_id} ({original.doc_id}): {self.cause}."
            alerts.report(tx, RgmaKind.NACK, original.party_id, original.doc_id, detail)
