"""A user file, from a host or from another gateway: read it, route it, and answer for it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO

from ebthub.basics.verdicts import Verdict
from ebthub.core.alerts import alerts
from ebthub.core.custody import messages
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Effect, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Record
from ebthub.core.indexing import Listing
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.rgma import directory, records, results, transfers
from ebthub.markets.rgma.acknowledgements import Code, Failed
from ebthub.markets.rgma.alert_kinds import RgmaKind
from ebthub.markets.rgma.details import ForGateway, UserFile
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.records import Reading
from ebthub.markets.rgma.settings import RgmaSettings
from ebthub.pgp.faults import Unopenable


def process(workspace: Workspace, message: Message, party: Party) -> Outcome:
    if not message.details.name:
        return results.of_service_message(workspace, message, party)
    return _Decision(workspace, message, party, Facts(), Reading()).decide()


@dataclass
class _Decision:
    workspace: Workspace
    message: Message
    source: Party
    facts: Facts
    reading: Reading
    size: int = 0
    network_id: str = ""

    @property
    def from_gateway(self) -> bool:
        return self.source.role is Role.PEER

    @property
    def name(self) -> str:
        return self.message.details.name

    def decide(self) -> Outcome:
        hub = self.workspace.hub
        self.network_id = UserFile.of(self.message.details).network_id or transfers.new_id(hub)
        with hub.read() as tx:
            first = transfers.find(tx, self.source.id, self.network_id)
            digest = first and messages.get(tx, first.message_id).digest
        if first:
            with suppress(Failed):
                self._read()
            if digest and self.facts.digest not in (None, digest):
                raise NeedsOperator(f"{self.source.id} has used the message id {self.network_id} for another file")
            # The gateway missed our 200. The answer to its first copy is on its way, or there.
            facts = Facts(first.header["file_type"].upper(), about_id=first.message_id)
            return Outcome(MessageState.REPEATED, facts, cause=f"{self.network_id} had come already")
        try:
            content = self._read()
            header = self.reading.header
            if header.is_acknowledgement or (self.reading.fault and self.name.lower().endswith((".ack", ".nack"))):
                return Outcome(MessageState.NOTED, self.facts, cause="an acknowledgement is not routed or answered")
            return self._forward(content)
        except Failed as failed:
            return self._refuse(failed)

    def _read(self) -> IO[bytes]:
        workspace = self.workspace
        try:
            opened = workspace.open(self.message, self.source) if self.from_gateway else None
        except Unopenable as error:
            raise Failed(Code.DELIVER, f"{workspace.hub.settings.hub.id} could not open it: {error}") from None
        content = opened.content if opened else workspace.load(self.message.payload)
        self.size = UserFile.of(self.message.details).refused_size or content.seek(0, 2)
        self.reading = records.read(content)
        header = self.reading.header
        self.facts = Facts(
            header.file_type.upper() or None,
            header.originator.strip(":") or None,
            header.recipient.strip(":") or None,
            header.file_id or None,
            opened.digest() if opened else self.message.payload.sha256,
            opened.signer if opened else None,
        )
        workspace.tell_pair(self.facts.sender, self.facts.recipient, self.size)
        return content

    def _forward(self, content: IO[bytes]) -> Outcome:
        hub, header = self.workspace.hub, self.reading.header
        if UserFile.of(self.message.details).refused_size:
            raise Failed(Code.QUEUE, f"it is over the limit of {hub.settings.limits.document_size:,} bytes")
        if self.reading.fault:
            raise Failed(Code.TRANSLATE, self.reading.fault)
        with hub.read() as tx:
            holder = transfers.holder_of(tx, header)
            first = transfers.find(tx, self.source.id, holder) if holder and self.from_gateway else None
            is_repeat = first and messages.get(tx, first.message_id).digest == self.facts.digest
        if first and is_repeat:
            return self._confirm_again(first)
        with hub.read() as tx:
            onward = directory.route(tx, self.source, header, self.message.id)
            name = boxes.free_name(tx, onward.id, self.name)
        if holder:
            raise Failed(Code.QUEUE, f"{header.originator_id} has used file id {header.file_id} before ({holder})")
        if onward.role is Role.PEER:
            new_deliveries = [self._for_gateway(content, onward)]
            transfer = self._transfer(onward.id, None)
        else:
            kept, details = self.workspace.keep(content), Handling(clear=True, final=True)
            delivered = NewDelivery(onward.id, str(self.facts.kind), header.originator, name, kept, details=details)
            new_deliveries = [delivered, self._answer(Code.DELIVERED, "")]
            transfer = self._transfer(hub.settings.hub.id, Code.DELIVERED)
        effects: list[Effect] = [boxes.ConfirmFree(new_deliveries), transfer]
        warning = "; ".join(f"warning: {each}" for each in self.reading.warnings) or None
        return Outcome(
            MessageState.DELIVERED,
            self.facts,
            Verdict.ACCEPT,
            warning,
            new_deliveries,
            self._names(),
            effects,
            [onward.id],
        )

    def _confirm_again(self, first: Record) -> Outcome:
        """A restored gateway may send a file again under a new message id. Its host must hear that the file arrived."""
        facts, answer = replace(self.facts, about_id=first.message_id), self._answer(Code.DELIVERED, "")
        cause = f"it had come already, as {first.network_id}"
        return Outcome(MessageState.REPEATED, facts, Verdict.ACCEPT, cause, [answer])

    def _for_gateway(self, content: IO[bytes], gateway: Party) -> NewDelivery:
        try:
            sealed = self.workspace.seal(content, gateway)
        except NeedsOperator as error:
            raise Failed(Code.ENCRYPT, str(error)) from None
        return NewDelivery(
            gateway.id,
            str(self.facts.kind),
            self.reading.header.originator,
            self.network_id,
            sealed,
            details=ForGateway(
                lane=gateway.id,
                name=self.name,
                answer_within=self.workspace.hub.settings.of(RgmaSettings).service_level,
            ),
        )

    def _refuse(self, failed: Failed) -> Outcome:
        answer, cause = self._answer(failed.code, str(failed)), f"code {failed.code}, {failed}"
        detail = f"{self.name} from {self.source.id} ({self.message.doc_id}): {cause}."
        effects: list[Effect] = [
            boxes.ConfirmFree([answer]),
            self._transfer(self.workspace.hub.settings.hub.id if self.from_gateway else None, failed.code),
            alerts.Report(RgmaKind.NACK, self.source.id, self.message.doc_id, detail),
        ]
        return Outcome(MessageState.REJECTED, self.facts, Verdict.REJECT, cause, [answer], self._names(), effects)

    def _names(self) -> Listing:
        """So that it can be traced by either, even when its header cannot be read."""
        return Listing([self.name, self.network_id], ["file name", "message id"])

    def _answer(self, code: Code, cause: str) -> NewDelivery:
        if self.from_gateway:
            return results.service_message(self.workspace, self.source, self.network_id, code, cause)
        return results.acknowledgement(self.workspace, self.message, self.reading.header, code)

    def _transfer(self, to_gateway: str | None, code: Code | None) -> transfers.Begun:
        gateway = self.source.id if self.from_gateway else self.workspace.hub.settings.hub.id
        return transfers.Begun(self.message, self.reading.header, self.network_id, gateway, to_gateway, self.size, code)
