"""One document that has been opened and read: gather its case, ask the rules, and write the answer and the copy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ebthub.basics.files import sha256_of
from ebthub.basics.stamps import derived_doc_id, new_doc_id
from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import mailboxes, order, repeats
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Earlier, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import NeedsOperator, Workspace
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.documents import acknowledgement, judgement
from ebthub.documents.acknowledgement import Author, BadTemplate
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.reading import Reading
from ebthub.documents.terms import Term
from ebthub.documents.xml_stream import Unreadable
from ebthub.markets.ontario import listing, practice, schema_terms
from ebthub.markets.ontario.routing import moves, routes, rules
from ebthub.markets.ontario.routing.moves import Repeat
from ebthub.markets.ontario.routing.rules import Action, Case, Original, Participant
from ebthub.markets.ontario.settings import Deadlines


@dataclass
class Document:
    workspace: Workspace
    message: Message
    uploader: Party
    found: Reading
    facts: Facts
    answer_kind: str
    term: Term
    # Its reference as the acknowledgement quotes it, once that has been written.
    quoted: str | None = None

    def outcome(self) -> Outcome:
        moves.date_before_the_move(self.workspace, self.message, self.found.value("sender"))
        with self.workspace.hub.read() as tx:
            earlier = repeats.find(tx, self.message, self.facts)
        repeat = self._repeat_of(earlier)
        try:
            return replace(self._act_on(self._case(earlier, repeat), earlier, repeat), earlier=earlier)
        except NeedsOperator as error:
            error.facts, error.items = self.facts, listing.transactions(self.found, self._form.faults)
            raise

    def _repeat_of(self, earlier: Earlier) -> Repeat | None:
        if not (first := earlier.repeated_by(self.facts.digest) or earlier.repeated_by(self._trimmed_digest)):
            return None
        with self.workspace.hub.read() as tx:
            return Repeat.of(tx, first, self.uploader)

    def _case(self, earlier: Earlier, repeat: Repeat | None) -> Case:
        workspace, message, uploader = self.workspace, self.message, self.uploader
        licences = self.found.value("sender"), self.found.value("recipient")
        sender, recipient = moves.sides(workspace, message, uploader, *licences)
        return Case(
            uploader.id,
            sender,
            recipient,
            self._form,
            is_from_peer=uploader.role is Role.PEER,
            out_of_term=self._out_of_term(sender),
            original=repeat and Original(repeat.original.party_id, repeat.went_to_a_peer),
            reference_is_taken=earlier.is_taken,
            rejected_for=[each.cause for each in earlier.rejected],
            outdated_peers=routes.outdated_peers(workspace.hub, message, uploader, sender, recipient),
            former_hubs=moves.awaited_hubs(workspace, uploader, recipient),
        )

    def _act_on(self, case: Case, earlier: Earlier, repeat: Repeat | None) -> Outcome:
        match rules.decide(case):
            case Action.WAIT_FOR_ROUTES:
                raise routes.wait_for(self.workspace.hub, self.message, case.outdated_peers)
            case Action.WAIT_FOR_FORMER_HUB:
                raise moves.wait_for(self.workspace.hub, self.uploader, case.former_hubs)
            case Action.REPEAT_THE_ANSWER if repeat:
                return replace(self._answered_again(repeat.original), effects=[repeat], locks=repeat.locks)
            case Action.ANSWER_THE_COPY if repeat:
                answered = self._repeated(repeat.original, self._form.verdict, self._answers(self._form))
                return replace(answered, effects=[repeat], locks=repeat.locks)
            case Action.REPEAT_THE_REJECTION:
                cause = self._rejection(case).summary
                return self._answered_again(next(each for each in earlier.rejected if each.cause == cause))
            case Action.REJECT:
                return self._judged(MessageState.REJECTED, self._rejection(case))
            case Action.REPLY_FOR_PRACTICE:
                replies = list(practice.replies(self.workspace, self.message, self.found, self._form.faults))
                discarded = self._judged(MessageState.DISCARDED, self._form)
                return replace(discarded, effects=replies, locks=[case.recipient.licence])
            case Action.DISCARD:
                return self._judged(MessageState.DISCARDED, self._form)
        delivered = self._judged(MessageState.DELIVERED, self._form)
        new_deliveries = [*delivered.new_deliveries, self._copy_for(case.recipient)]
        return replace(delivered, new_deliveries=new_deliveries, forwarded=self._trimmed_digest)

    @cached_property
    def _form(self) -> Judgement:
        if self.uploader.options.get("validate", True):
            return judgement.judge(self.found, self.workspace.file)
        return judgement.judge_unvalidated(self.found)

    @cached_property
    def _trimmed_digest(self) -> str | None:
        """Of what is left without the invalid transactions. Another hub would pass on, or hand back, only that part."""
        left = self._form.forward
        return sha256_of(left).hexdigest() if left and self._form.verdict is Verdict.PARTIAL else None

    def _out_of_term(self, sender: Participant) -> Problem | None:
        # A peer may have accepted the document on the last day of its schema set, just before we pulled it.
        grace = self.workspace.hub.settings.of(Deadlines).acknowledgement if self.uploader.role is Role.PEER else 0
        name, moment = self.found.schemas.name, self.message.received_at
        problem = schema_terms.objection(name, self.term, moment, is_test=sender.is_test, grace=grace)
        return None if self.found.misfit else problem

    def _rejection(self, case: Case) -> Judgement:
        refusal = rules.refusal(case)
        assert refusal
        if case.sender.reached_through != self.uploader.id:
            # If the rejection is held, the documents of the sender that it names must not wait for it.
            self.workspace.pair = order.NO_PAIR
        if refusal.field is None:
            return refusal.judged
        line = self.found.outline.value_lines[refusal.field]
        return judgement.rejection(*(replace(each, line=line) for each in refusal.judged.problems))

    def _judged(self, state: MessageState, judged: Judgement) -> Outcome:
        answers = [] if practice.is_it(self.uploader) else self._answers(judged)
        items, names = listing.transactions(self.found, judged.faults), listing.names(self.found)
        return Outcome(state, self.facts, judged.verdict, judged.summary, answers, items, names=names)

    def _copy_for(self, recipient: Participant) -> NewDelivery:
        workspace = self.workspace
        to = workspace.roster(parties.on_record, recipient.reached_through)
        handling = Handling(answer_within=workspace.hub.settings.of(Deadlines).acknowledgement)
        if not self.found.schemas.acknowledgement.sends_accept:
            handling = handling.updated(Handling(final=True))
        content: Any = self._form.forward
        described = (
            str(self.facts.kind),
            self.found.value("sender"),
            self.quoted or acknowledgement.quoted(self.found),
        )
        doc_id = self._doc_id_for(to)
        return NewDelivery(to.id, *described, workspace.seal(content, to), details=handling, doc_id=doc_id)

    def _doc_id_for(self, to: Party) -> str | None:
        """A restored hub gets a document again, and the same doc_id shows the recipient that it is a duplicate.

        A peer gets a fresh doc_id, because it may have stopped asking for the old one or kept its old place in line.
        """
        first_id, hub_id = self.message.origin_id or self.message.doc_id, self.workspace.hub.settings.hub.id
        return derived_doc_id(first_id, hub_id, to.id, str(self.facts.digest), fresh=to.role is Role.PEER)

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

    def _answered_again(self, first: Message) -> Outcome:
        with self.workspace.hub.read() as tx:
            given = [delivery for delivery in mailboxes.made_from(tx, first.id) if delivery.is_answer]
        return self._repeated(first, first.verdict, [self.workspace.reissue(each, self.uploader) for each in given[:1]])

    def _repeated(self, first: Message, verdict: str | None, answers: list[NewDelivery]) -> Outcome:
        facts = replace(self.facts, about_id=first.id)
        return Outcome(MessageState.REPEATED, facts, verdict, f"a repeat of {first.doc_id}", answers)
