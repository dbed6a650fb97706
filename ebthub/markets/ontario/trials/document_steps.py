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
from ebthub.certify.scenarios import Incident, Step
from ebthub.core.custody import mailboxes, payloads, settling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.settling import Facts, Outcome
from ebthub.core.custody.states import MessageState
from ebthub.documents import judgement, reading
from ebthub.documents.schema_set import bundled
from ebthub.mailbox import replies
from ebthub.markets.ontario import MARKET
from ebthub.markets.ontario.trials.faces import Face
from ebthub.markets.ontario.trials.request_steps import describe, judge
from ebthub.markets.ontario.trials.session import OntarioSession, Sent

Participant = Literal[
    "subscriber", "our test retailer", "our test distributor", "its test retailer", "its test distributor", "nobody"
]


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
        chance, types = session.chance, session.sampler.types
        wanted = (
            self.type
            if self.type in types
            else chance.choice([each for each in types if self.type.lower() in each.lower()] or types)
        )
        kinds = (types if self.type == "every" else [wanted]) * self.count
        chance.shuffle(kinds)
        spoiled = set(chance.sample(range(len(kinds)), min(self.spoil, len(kinds))))
        values = {
            "sender": session.participant(self.sender),
            "recipient": session.participant(self.recipient),
            "reference": session.new_reference(),
        }
        sample = session.sampler.document(kinds, invalid=spoiled, seed=chance.getrandbits(32), values=values)
        session.documents[self.name] = sent = Sent(sample, spoiled, at=time.time())
        return sent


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
        new_delivery = NewDelivery(session.peer.id, kind, sender, reference, payloads.prepare(hub, sealed))
        loaded = Outcome(
            MessageState.DELIVERED,
            Facts(kind, sender, None, reference),
            None,
            "loaded for certification",
            [new_delivery],
        )
        content = payloads.prepare(hub, sealed)
        with hub.change("certification") as tx:
            message = settling.originate(tx, MARKET, sender, content, loaded)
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
    at: Face = "subscriber"


class Acknowledged(_Waiting):
    verdict: Verdict

    def expected(self, session: OntarioSession) -> str:
        listing = ", naming each transaction rightly," if self.verdict is Verdict.PARTIAL else ""
        return f"A valid, signed {self.verdict} of the {self.document}{listing} is in our {self.at} mailbox"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent, inbox = session.document(self.document), session.inboxes[self.at]
        answer = session.until(deadline, lambda: inbox.answers(sent.sample.reference), "no acknowledgement came")[0]
        if answer.verdict is not self.verdict:
            raise Incident(f"it answered {answer.verdict}")
        if self.verdict is not Verdict.PARTIAL:
            return str(answer.verdict)
        bad = {sent.sample.transactions[position] for position in sent.spoiled}
        observed = f"{answer.verdict}: {len(answer.accepted)} accepted; rejected {', '.join(answer.rejected) or 'none'}"
        if (set(answer.rejected), set(answer.accepted)) != (bad, set(sent.sample.transactions) - bad):
            raise Incident(f"{observed}, where the invalid ones are {', '.join(sorted(bad))}")
        return observed


class Forwarded(_Waiting):
    def expected(self, session: OntarioSession) -> str:
        return f"The {self.document} is in our {self.at} mailbox, once, and unchanged but for invalid transactions"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent, inbox = session.document(self.document), session.inboxes[self.at]
        first, *more = session.until(deadline, lambda: inbox.documents(sent.sample.reference), "it did not come")
        if more:
            raise Incident(f"it came {1 + len(more)} times")
        original, arrived = (
            reading.read(io.BytesIO(content), [session.sampler.schemas], session.hub.settings.limits)
            for content in (sent.sample.content, first.content)
        )
        wanted = [
            reference for position, reference in enumerate(sent.sample.transactions) if position not in sent.spoiled
        ]
        got = arrived.contents.references
        if got != wanted:
            extra, lacking = (
                ", ".join(sorted(set(one) - set(other))) or "nothing" for one, other in ((got, wanted), (wanted, got))
            )
            raise Incident(f"its transactions differ: it also has {extra}, and lacks {lacking}")
        remainder = io.BytesIO()
        judgement.copy_without(
            original.file, (original.outline.transactions[each] for each in sorted(sent.spoiled)), remainder
        )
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
    root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, no_network=True))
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
