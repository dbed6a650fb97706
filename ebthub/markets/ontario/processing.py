"""What becomes of a message in the Ontario market: open, read, decide, seal."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ebthub.basics import files
from ebthub.basics.files import sha256_of
from ebthub.basics.stamps import new_doc_id
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import faults, mailboxes, messages, recalls, repeats
from ebthub.core.custody.details import Arrival, Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Facts, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.acknowledgement import Author, BadTemplate
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.reading import Reading
from ebthub.documents.terms import Term
from ebthub.documents.xml_stream import Unreadable
from ebthub.markets.ontario import answers, listing, practice, schema_terms
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.routing import moves, routes, rules
from ebthub.markets.ontario.routing.rules import Participant
from ebthub.markets.ontario.settings import Deadlines
from ebthub.pgp.faults import Unopenable
from ebthub.pgp.keyring import Opened


class Processing:
    def __init__(self, scratch: Path) -> None:
        self._catalogue = catalogue = Catalogue(scratch)
        # A Directory names the two kinds by the bundled set's roots, whatever set a document is in.
        self._document_kind = catalogue.bundled.document.root
        self._answer_kind = catalogue.bundled.acknowledgement.root

    def __call__(self, workspace: Workspace, message: Message, uploader: Party) -> Outcome:
        facts = Facts()
        try:
            # The practice distributor's documents are made here, and have no signature.
            opened = (
                Opened(workspace.load(message.payload), "")
                if message.details.clear
                else workspace.open(message, uploader)
            )
            facts.signer = opened.signer or None
            facts.digest = opened.digest()
            with workspace.read() as tx:
                terms = schema_terms.every(tx)
                sets = schema_terms.in_order(self._catalogue.sets(tx), terms, message.received_at)
            size = opened.content.seek(0, os.SEEK_END)
            if size > reading.HEAD and (sides := reading.peek(opened.content, sets, workspace.hub.settings.limits)):
                workspace.tell_pair(*sides, size)
            twin = (
                files.twin(opened.content) if size > reading.HEAD and uploader.options.get("validate", True) else None
            )
            found = reading.read(opened.content, sets, workspace.hub.settings.limits, twin)
            facts.kind = self._answer_kind if found.is_acknowledgement else self._document_kind
            facts.reference, facts.sender, facts.recipient = map(found.value, ("reference", "sender", "recipient"))
            if found.is_acknowledgement:
                return answers.outcome_of(message, uploader, found, facts)
            workspace.tell_pair(facts.sender, facts.recipient, size)
            term = terms.get(found.schemas.name, Term())
            return _Document(workspace, message, uploader, found, facts, self._answer_kind, term).outcome()
        except (Unopenable, Unreadable) as error:
            return faults.reported(message, faults.kind_of(error), error, facts)


@dataclass
class _Document:
    workspace: Workspace
    message: Message
    uploader: Party
    found: Reading
    facts: Facts
    answer_kind: str
    term: Term
    # Its reference as an acknowledgement of it quotes it, once one has been written.
    quoted: str | None = None

    def outcome(self) -> Outcome:
        try:
            return self._outcome()
        except NeedsOperator as error:
            error.facts = self.facts
            error.items = listing.transactions(self.found, {})
            raise

    def _outcome(self) -> Outcome:
        message, uploader = self.message, self.uploader
        with self.workspace.read() as tx:
            before = repeats.find(tx, message, self.facts)
            sender, recipient = moves.sides(tx, message, uploader, *map(self.found.value, ("sender", "recipient")))
            through = recipient.reached_through and parties.on_record(tx, recipient.reached_through)
        first = before.repeated_by(self.facts.digest)
        if first is None and before.delivered:
            # Its first copy may have come through another hub, which passed on the good transactions alone.
            first = before.repeated_by(self._trimmed_digest)
        passed_on = False
        if first and uploader.role is Role.PEER:
            with self.workspace.read() as tx:
                passed_on = _went_to_a_peer(tx, first)
        effects: list[Callable[[Tx], object]] = [
            partial(repeats.confirm, message=message, facts=self.facts, relied_on=before)
        ]
        repeating: list[Callable[[Tx], object]] = [*effects, partial(self._after_repeat, first=first)] if first else []
        if first and first.party_id == uploader.id and not passed_on:
            return replace(self._answer_again(first), effects=repeating)
        judged = self._decide(before.is_taken, bool(first), sender, recipient)
        next_party = through if through and judged.forward else None
        # A rejection is judged afresh, since its cause may have been mended at the hub.
        if next_party is None and (alike := before.rejected_alike(judged.summary)):
            return self._answer_again(alike)
        if next_party and first:
            facts = replace(self.facts, about_id=first.id)
            answer = self._answers(judged)
            return Outcome(
                MessageState.REPEATED, facts, judged.verdict, f"a repeat of {first.doc_id}", answer, effects=repeating
            )

        state, onward = MessageState.REJECTED, None
        items, names = listing.transactions(self.found, judged.faults), listing.names(self.found)
        if next_party and next_party.discards:
            state = MessageState.DISCARDED
            if practice.is_it(next_party):
                effects += practice.replies(self.workspace, message, self.found, judged.faults)
        elif next_party:
            position = moves.after_former_hub(self.workspace, message, uploader, recipient)
            state, onward = MessageState.DELIVERED, partial(self._forward, judged, next_party, position)
            if digest := self._trimmed_digest:
                # So that it is known again if a peer hands it back.
                effects.append(partial(messages.annotate, message=message, changes=Arrival(forwarded=digest)))
        answer = [] if practice.is_it(uploader) else self._answers(judged)
        return Outcome(state, self.facts, judged.verdict, judged.summary, answer, items, effects, names, onward)

    def _forward(self, judged: Judgement, to: Party, position: int | None) -> NewDelivery:
        content: Any = judged.forward
        described = (
            str(self.facts.kind),
            self.found.value("sender"),
            self.quoted or acknowledgement.quoted(self.found),
        )
        handling = Handling(answer_within=self.workspace.hub.settings.of(Deadlines).acknowledgement)
        if not self.found.schemas.acknowledgement.sends_accept:
            handling = handling.updated(Handling(final=True))
        return NewDelivery(
            to.id,
            *described,
            self.workspace.seal(content, to),
            details=handling,
            position=position,
        )

    def _after_repeat(self, tx: Tx, first: Message) -> None:
        if self.uploader.role is Role.SUBSCRIBER or not _went_to_a_peer(tx, first):
            recalls.after_repeat(tx, first.id)
        elif delivery := mailboxes.onward(mailboxes.made_from(tx, first.id)):
            # Handed back because its recipient has moved here, or sent by another way after a refusal.
            is_handed_back = routes.lately_left(tx, str(first.recipient), self.uploader.id)
            if (is_handed_back or recalls.was_refused(delivery)) and not delivery.is_recalled:
                recalls.anew(tx, delivery)
            if is_handed_back:
                mailboxes.annotate(tx, delivery, Handling(handed_back=True))

    @cached_property
    def _judged(self) -> Judgement:
        if self.uploader.options.get("validate", True):
            return judgement.judge(self.found, self.workspace.file)
        return judgement.judge_unvalidated(self.found)

    @cached_property
    def _trimmed_digest(self) -> str | None:
        if self._judged.verdict is not Verdict.PARTIAL:
            return None
        assert self._judged.forward
        return sha256_of(self._judged.forward).hexdigest()

    def _decide(self, is_taken: bool, is_repeat: bool, sender: Participant, recipient: Participant) -> Judgement:
        if sender.licence and recipient.licence:
            routes.await_fresh(self.workspace.hub, self.message, self.uploader, sender, recipient)
        if not (is_repeat or self.found.misfit) and (problem := self._out_of_term(sender)):
            return judgement.rejection(problem)
        judged = self._judged
        if judged.forward is None:
            return judged
        if problem := rules.objection(self.uploader, sender, recipient):
            at_fault = "sender" if "Sender" in problem.code else "recipient"
            return judgement.rejection(replace(problem, line=self.found.outline.value_lines[at_fault]))
        if is_taken and not is_repeat:
            text = "another document has already been accepted under this reference"
            return judgement.rejection(Problem("DuplicateReference", text, self.found.outline.value_lines["reference"]))
        return judged

    def _out_of_term(self, sender: Participant) -> Problem | None:
        # A peer may have accepted it on the set's last day, just before we pulled it.
        grace = self.workspace.hub.settings.of(Deadlines).acknowledgement if self.uploader.role is Role.PEER else 0
        name, moment = self.found.schemas.name, self.message.received_at
        return schema_terms.objection(name, self.term, moment, is_test=sender.is_test, grace=grace)

    def _answers(self, judged: Judgement) -> list[NewDelivery]:
        if not self.found.schemas.acknowledgement.is_sent(judged.verdict):
            return []
        hub, now = self.workspace.hub.settings.hub, self.workspace.hub.now()
        written, reference = self.workspace.file(), new_doc_id(now)
        try:
            author = Author(hub.id, hub.title, is_hub=True)
            self.quoted = acknowledgement.write(self.found, judged, author, reference, now, written)
        except (BadTemplate, Unreadable) as error:
            raise NeedsOperator(f"it cannot be acknowledged: {error}") from None
        sealed = self.workspace.seal(written, self.uploader)
        return [NewDelivery(self.uploader.id, self.answer_kind, hub.id, reference, sealed, is_answer=True)]

    def _answer_again(self, first: Message) -> Outcome:
        with self.workspace.read() as tx:
            given = [delivery for delivery in mailboxes.made_from(tx, first.id) if delivery.is_answer]
        new_deliveries = [self.workspace.reissue(delivery, self.uploader) for delivery in given[:1]]
        facts = replace(self.facts, about_id=first.id)
        return Outcome(MessageState.REPEATED, facts, first.verdict, f"a repeat of {first.doc_id}", new_deliveries)


def _went_to_a_peer(tx: Tx, message: Message) -> bool:
    delivery = mailboxes.onward(mailboxes.made_from(tx, message.id))
    return bool(delivery and parties.on_record(tx, delivery.party_id).role is Role.PEER)
