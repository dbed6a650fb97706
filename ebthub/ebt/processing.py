"""What becomes of a message in the Ontario market: open, read, decide, seal."""

from dataclasses import dataclass, replace
from functools import partial

from ebthub.core import faults, mailboxes, parties, precedents
from ebthub.core.mailboxes import Parcel
from ebthub.core.messages import Message
from ebthub.core.outcome import Facts, Item, Outcome
from ebthub.core.parties import Party
from ebthub.core.precedents import Precedents
from ebthub.core.states import MessageState
from ebthub.core.work import Bench, NeedsOperator
from ebthub.ebt import answers, routes, routing
from ebthub.ebt.catalogue import Catalogue
from ebthub.ebt.pipe import acknowledgement, judgement, reading
from ebthub.ebt.pipe.acknowledgement import Author, BadTemplate
from ebthub.ebt.pipe.judgement import Judgement, Problem
from ebthub.ebt.pipe.reading import Reading
from ebthub.ebt.pipe.xml_stream import Unreadable
from ebthub.ebt.routing import Participant
from ebthub.pgp.keyring import Unopenable
from ebthub.stamps import new_doc_id


class Processing:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        # A Directory names the two kinds by the bundled set's roots, whatever set a document is in.
        self._document_kind = catalogue.bundled.document.root
        self._answer_kind = catalogue.bundled.acknowledgement.root

    def __call__(self, bench: Bench, message: Message, uploader: Party) -> Outcome:
        facts = Facts()
        try:
            opened = bench.open(message.payload, bench.correspondent(uploader))
            facts.signer = opened.signer
            facts.digest = opened.digest()
            with bench.hub.read() as tx:
                sets = self._catalogue.sets(tx)
            found = reading.read(opened.content, sets, bench.hub.settings.limits)
            facts.kind = self._answer_kind if found.is_acknowledgement else self._document_kind
            facts.reference, facts.sender, facts.recipient = map(found.value, ("reference", "sender", "recipient"))
            if found.is_acknowledgement:
                return answers.outcome_of(message, uploader, found, facts)
            return _Document(bench, message, uploader, found, facts, self._answer_kind).outcome()
        except (Unopenable, Unreadable) as error:
            return faults.reported(message, faults.kind_of(error), error, facts)


@dataclass
class _Document:
    bench: Bench
    message: Message
    uploader: Party
    found: Reading
    facts: Facts
    answer_kind: str

    def outcome(self) -> Outcome:
        try:
            return self._outcome()
        except NeedsOperator as error:
            error.facts = self.facts
            error.items = [Item(each.reference, each.kind) for each in self.found.outline.transactions]
            raise

    def _outcome(self) -> Outcome:
        with self.bench.hub.read() as tx:
            before = precedents.find(tx, self.message, self.facts)
            sender, recipient = (routes.locate(tx, self.found.value(side)) for side in ("sender", "recipient"))
            through = recipient.reached_through and parties.get(tx, recipient.reached_through)
        if first := before.repeated_by(self.message, self.facts):
            return self._answer_again(first)
        judged = self._decide(before, sender, recipient)
        next_party = through if through and judged.forward else None
        # A rejection is judged afresh, since its cause may have been mended at the hub.
        if next_party is None and (first := before.rejected_alike(judged.summary)):
            return self._answer_again(first)

        parcels = [self._answer(judged)]
        state = MessageState.REJECTED
        if next_party and next_party.discards:
            state = MessageState.DISCARDED
        elif next_party and judged.forward:
            state = MessageState.DELIVERED
            sealed = self.bench.seal(judged.forward, next_party)
            described = (str(self.facts.kind), self.found.value("sender"), self.found.value("reference"))
            parcels.append(
                Parcel(
                    next_party.id, *described, sealed, answer_within=self.bench.hub.settings.deadlines.acknowledgement
                )
            )
        return Outcome(
            state,
            self.facts,
            judged.verdict,
            judged.summary,
            parcels,
            [
                Item(
                    each.reference, each.kind, judged.faults[position][0].summary if position in judged.faults else None
                )
                for position, each in enumerate(self.found.outline.transactions)
            ],
            [partial(precedents.confirm, message=self.message, facts=self.facts, relied_on=before)],
        )

    def _decide(self, before: Precedents, sender: Participant, recipient: Participant) -> Judgement:
        if sender.licence and recipient.licence:
            routes.await_fresh(self.bench.hub, self.message, self.uploader, sender, recipient)
        if self.uploader.options.get("validate", True):
            judged = judgement.judge(self.found, self.bench.file)
        else:
            judged = judgement.judge_unvalidated(self.found)
        if judged.forward is None:
            return judged
        lines = self.found.outline.value_lines
        if problem := routing.objection(self.uploader, sender, recipient):
            at_fault = "sender" if "Sender" in problem.code else "recipient"
            return judgement.rejection(replace(problem, line=lines[at_fault]))
        if before.delivered:
            text = "another document has already been accepted under this reference"
            return judgement.rejection(Problem("DuplicateReference", text, lines["reference"]))
        return judged

    def _answer(self, judged: Judgement) -> Parcel:
        hub, now = self.bench.hub.settings.hub, self.bench.hub.now()
        written, reference = self.bench.file(), new_doc_id(now)
        try:
            acknowledgement.write(self.found, judged, Author(hub.id, hub.title, is_hub=True), reference, now, written)
        except (BadTemplate, Unreadable) as error:
            raise NeedsOperator(f"it cannot be acknowledged: {error}") from None
        sealed = self.bench.seal(written, self.uploader)
        return Parcel(self.uploader.id, self.answer_kind, hub.id, reference, sealed, is_answer=True)

    def _answer_again(self, first: Message) -> Outcome:
        with self.bench.hub.read() as tx:
            given = [delivery for delivery in mailboxes.made_from(tx, first.id) if delivery.is_answer]
        parcels = [self.bench.reissue(delivery, self.uploader) for delivery in given[:1]]
        facts = replace(self.facts, about_id=first.id)
        return Outcome(MessageState.REPEATED, facts, first.verdict, f"a repeat of {first.doc_id}", parcels)
