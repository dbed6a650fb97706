"""Steps that send a generated document, and those that wait for what must come of it."""

import io
import time
from typing import Literal
from xml.etree import ElementTree

from lxml import etree
from pydantic import Field

from ebthub.basics.stamps import stamp
from ebthub.basics.verdicts import Verdict
from ebthub.certify import wrappings
from ebthub.certify.scenarios import CannotRun, Incident, NotApplicable, Step
from ebthub.core.custody import mailboxes, messages, payloads, settling
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.documents import acknowledgement, judgement
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.model.values import Suggested
from ebthub.documents.proof import NOBODY
from ebthub.documents.samples import NoSample, Sampler, Unspoilable
from ebthub.documents.schema_set import bundled
from ebthub.documents.xml_stream import parser_encoding
from ebthub.mailbox import replies
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.trials.logins import LoginRole
from ebthub.markets.ontario.trials.request_steps import describe, judge
from ebthub.markets.ontario.trials.session import OntarioSession, Sent

Participant = Literal[
    "subscriber", "our test retailer", "our test distributor", "its test retailer", "its test distributor", "nobody"
]
_ANY_FAULT = (Problem("InvalidDocument", "it is not valid"),)


class _Sending(Step):
    name: str = "document"
    # A transaction type, or "every". Any other word lets the seed pick one, such as it names if there are any.
    type: str = "any"
    count: int = Field(1, ge=1)
    spoil: int = Field(0, ge=0)
    sender: Participant
    recipient: Participant = "its test distributor"

    def described(self) -> str:
        kind = {"any": "of one type", "every": "of every type"}.get(self.type, f"of {self.type}")
        faults = f", {self.spoil} invalid," if self.spoil else ""
        return f"{self.count} transaction{'s' * (self.count > 1)} {kind}{faults} from {self.sender} to {self.recipient}"

    def generate(self, session: OntarioSession) -> Sent:
        try:
            session.documents[self.name] = sent = self._made(session)
        except (NotApplicable, Unspoilable, NoSample) as error:
            session.documents[self.name] = cause = (CannotRun if isinstance(error, NoSample) else NotApplicable)(error)
            raise cause from None
        return sent

    def _made(self, session: OntarioSession) -> Sent:
        chance, sampler, kinds = session.chance, session.sampler, self._kinds(session)
        spoiled = set(chance.sample(range(len(kinds)), min(self.spoil, len(kinds))))
        values = {
            "sender": session.participant(self.sender),
            "recipient": session.participant(self.recipient),
            "reference": Suggested(session.new_reference()),
        }
        sample = sampler.document(kinds, invalid=spoiled, seed=chance.getrandbits(32), values=values)
        # An acknowledgement may have room for only a part of a reference. Our own shows which part.
        found, written = session.read(sample.content), io.BytesIO()
        faults = dict.fromkeys(range(len(kinds)) if found.part.transaction else (), _ANY_FAULT)
        quoted = acknowledgement.write(found, Judgement(Verdict.REJECT, _ANY_FAULT, faults), NOBODY, "A", 0, written)
        listed = session.read(written.getvalue()).contents.references
        listed = listed if len(listed) == len(sample.transactions) else list(sample.transactions)
        return Sent(sample, quoted, listed, spoiled, at=time.time())

    def _kinds(self, session: OntarioSession) -> list[str]:
        """As many as were asked for, or else as many as one document can hold."""
        chance, sampler = session.chance, session.sampler
        is_partly = self.spoil > 0 and (self.spoil < self.count or self.type == "every")
        types = [self.type] if self.type in sampler.types else sampler.types
        types = [each for each in types if not sampler.obstacle(each)] or types
        types = [each for each in types if not (is_partly and why_not_partly(sampler, each))] or types
        first = chance.choice([each for each in types if self.type.lower() in each.lower()] or types)
        if is_partly and (cause := why_not_partly(sampler, first)):
            raise NotApplicable(cause)
        kinds = [first]
        if self.type == "every" and sampler.mixes(first):
            kinds = [each for each in types if sampler.form(each) is sampler.form(first) and sampler.mixes(each)]
        kinds *= max(self.count, self.spoil // len(kinds) + 1 if is_partly else 1)
        chance.shuffle(kinds)
        kinds = kinds[: int(min(sampler.room(first), len(kinds)))]
        if is_partly and (len(kinds) <= self.spoil or self.spoil > sampler.schemas.most_listed):
            raise NotApplicable(f"the schema set has no room for {self.spoil} invalid transactions among valid ones")
        return kinds


def why_not_partly(sampler: Sampler, kind: str) -> str | None:
    """Why no document of this type can earn a PartialAccept, if none can."""
    if sampler.room(kind) < 2:
        return "such a document holds one transaction, so it cannot be partly valid"
    return None if sampler.schemas.acknowledgement.can_say_partial else "the acknowledgement cannot say PartialAccept"


class Upload(_Sending):
    sender: Participant = "subscriber"
    wrapping: wrappings.Wrapping = "binary"
    well_formed: bool = True
    wrong_path: bool = False
    status: int = 200

    def expected(self, session: OntarioSession) -> str:
        faults = (
            [self.wrapping] * (self.wrapping != "binary")
            + ["not well-formed"] * (not self.well_formed)
            + ["at a wrong URI"] * self.wrong_path
        )
        how = f" ({', '.join(faults)})" if faults else ""
        return f"An Upload of {self.described()}{how} gets {describe(self.status, self._element)}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent = self.generate(session)
        content = sent.sample.content if self.well_formed else sent.sample.content.replace(b"</", b"</Mismatched", 1)
        sealed = wrappings.wrap(
            session.workspace, content, session.workspace.correspondent(session.peer), self.wrapping
        )
        line = {"path": f"/{session.word()}"} if self.wrong_path else {}
        reply = session.post(session.logins["subscriber"].fields("Upload"), sealed, deadline, **line)
        observed = judge(reply, self.status, self._element)
        if self._element:
            sent.doc_id = replies.receipt(reply.body).doc_id
            observed += f"; {sent.sample.reference} is its {sent.doc_id}"
        return observed

    @property
    def _element(self) -> str | None:
        return "upload" if self.status == 200 else None


class Load(_Sending):
    sender: Literal["our test retailer", "our test distributor"] = "our test retailer"

    def expected(self, session: OntarioSession) -> str:
        return f"We load our mailbox for it with {self.described()}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        """Straight into the mailbox: our own pipeline would keep the faulty documents back."""
        sent, hub, kind = self.generate(session), session.hub, bundled().document.root
        sealed = io.BytesIO(session.seal(sent.sample.content))
        sender, reference = session.participant(self.sender), sent.sample.reference
        handling = Handling() if session.sampler.schemas.acknowledgement.sends_accept else Handling(final=True)
        new_delivery = NewDelivery(
            session.peer.id, kind, sender, sent.quoted, payloads.prepare(hub, sealed), details=handling
        )
        loaded = Outcome(
            MessageState.DELIVERED,
            Facts(kind, sender, None, reference),
            None,
            "loaded for certification",
            [new_delivery],
        )
        content = payloads.prepare(hub, sealed)
        with hub.change("certification") as tx:
            message = settling.originate(tx, messages.Upload(MARKET, sender, content), loaded)
            sent.doc_id = mailboxes.made_from(tx, message.id)[0].doc_id
        return f"{reference} is our {sent.doc_id}"


class Collected(Step):
    within: str = "poll"
    document: str = "document"

    def expected(self, session: OntarioSession) -> str:
        return f"It connects and collects the {self.document}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        doc_id = session.document(self.document).doc_id

        def look() -> float | None:
            with session.hub.read() as tx:
                delivery = mailboxes.find(tx, doc_id)
            return delivery.downloaded_at if delivery else None

        return f"downloaded at {stamp(session.until(deadline, look, 'it was not downloaded'))}"


class _Waiting(Step):
    within: str = "acknowledgement"
    document: str = "document"
    at: LoginRole = "subscriber"


class Acknowledged(_Waiting):
    verdict: Verdict

    def expected(self, session: OntarioSession) -> str:
        listing = ", naming each transaction rightly," if self.verdict is Verdict.PARTIAL else ""
        return f"A valid, signed {self.verdict} of the {self.document}{listing} is in our {self.at} mailbox"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent, inbox = session.document(self.document), session.inboxes[self.at]
        part = session.sampler.schemas.acknowledgement
        if not part.is_sent(self.verdict):
            raise NotApplicable("the schema set sends no Accept")
        first = session.until(deadline, lambda: inbox.answers(sent.quoted), "no acknowledgement came")[0]
        answer = first.answer
        assert answer
        if answer.verdict is not self.verdict:
            raise Incident(": ".join(filter(None, (f"it answered {answer.verdict}", "; ".join(first.reasons[:3])))))
        if self.verdict is not Verdict.PARTIAL or not part.transaction_reference:
            return str(answer.verdict)
        bad = {sent.listed[position] for position in sent.spoiled}
        observed = f"{answer.verdict}: {len(answer.accepted)} accepted; rejected {', '.join(answer.rejected) or 'none'}"
        # With no status for a transaction, or too little room, an acknowledgement lists only those that it rejects.
        lists_all = part.transaction_status and len(sent.listed) <= session.sampler.schemas.most_listed
        if set(answer.rejected) != bad or (lists_all and set(answer.accepted) != set(sent.listed) - bad):
            raise Incident(f"{observed}, where the invalid ones are {', '.join(sorted(bad))}")
        return observed


class Forwarded(_Waiting):
    def expected(self, session: OntarioSession) -> str:
        return f"The {self.document} is in our {self.at} mailbox, once, and unchanged but for invalid transactions"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent, inbox = session.document(self.document), session.inboxes[self.at]
        try:
            first, *more = session.until(deadline, lambda: inbox.documents(sent.sample.reference), "it did not come")
        except Incident as error:
            # Where no Accept is sent, this is the first step to notice a rejection.
            reasons = [reason for each in session.inboxes["subscriber"].answers(sent.quoted) for reason in each.reasons]
            raise Incident("; ".join([str(error), *reasons[:3]])) from None
        if more:
            raise Incident(f"it came {1 + len(more)} times")
        original, arrived = session.read(sent.sample.content), session.read(first.content)
        remainder = io.BytesIO()
        judgement.copy_without(
            original.file, (original.outline.transactions[each] for each in sorted(sent.spoiled)), remainder
        )
        got, wanted = arrived.contents.references, session.read(remainder.getvalue()).contents.references
        if got != wanted:
            extra, lacking = (
                ", ".join(sorted(set(one) - set(other))) or "nothing" for one, other in ((got, wanted), (wanted, got))
            )
            raise Incident(f"its transactions differ: it also has {extra}, and lacks {lacking}")
        if _canonical(first.content) != _canonical(remainder.getvalue()):
            raise Incident("its content was altered")
        return f"it came with {len(got)} transaction(s), " + (
            "byte for byte" if first.content == remainder.getvalue() else "as equivalent XML"
        )


class Withheld(_Waiting):
    """Proves something only after a later document has been seen to come."""

    within: str = "answer"

    def expected(self, session: OntarioSession) -> str:
        return f"The {self.document} is not in our {self.at} mailbox"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        inbox = session.inboxes[self.at]
        if inbox.documents(session.document(self.document).sample.reference):
            raise Incident("it was forwarded")
        return "it was not forwarded"


def _canonical(content: bytes) -> str:
    """Another hub may write the same XML with other spacing, quotes, prefixes or encoding."""
    parser = etree.XMLParser(encoding=parser_encoding(content), resolve_entities=False, no_network=True)
    root = etree.fromstring(content, parser)
    return str(
        ElementTree.canonicalize(etree.tostring(root, encoding="unicode"), strip_text=True, rewrite_prefixes=True)
    )


KINDS: dict[str, type[Step]] = {
    "upload": Upload,
    "load": Load,
    "collected": Collected,
    "acknowledged": Acknowledged,
    "forwarded": Forwarded,
    "withheld": Withheld,
}
