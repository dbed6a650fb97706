"""What the hub under test has for us, in each of our two mailboxes there, opened and read."""

import io
import time
from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import func, select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.basics.verdicts import Verdict
from ebthub.certify.probe import Reply
from ebthub.certify.scenarios import Incident
from ebthub.core.custody import payloads
from ebthub.core.custody.messages import Message
from ebthub.core.node import run_once
from ebthub.documents import acknowledgement, judgement, objections
from ebthub.documents.acknowledgement import Acknowledgement, Author
from ebthub.documents.reading import Reading
from ebthub.mailbox import replies
from ebthub.markets.ontario.peers import pulls
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.markets.ontario.trials.logins import LoggedInSession, LoginRole
from ebthub.store import tables


@dataclass(frozen=True)
class Arrival:
    # A document's own, or the one that an acknowledgement answers.
    reference: str
    content: bytes
    answer: Acknowledgement | None
    reasons: list[str]


class Inbox:
    def __init__(self, session: LoggedInSession, role: LoginRole) -> None:
        self.session = session
        self.arrivals: list[Arrival] = []
        self._login = session.logins[role]
        self._leftovers: set[str] = set()

    def note_leftovers(self) -> None:
        """Faults in the mail that is waiting now will not count against the hub under test."""
        self._leftovers.update(self._listed())

    def refresh(self) -> None:
        """Raises Incident, once, for each thing that cannot be opened or read."""
        for name, sealed in self._collect():
            try:
                self._take(name, sealed)
            except Incident:
                if name not in self._leftovers:
                    raise

    def documents(self, reference: str) -> list[Arrival]:
        self.refresh()
        return [each for each in self.arrivals if each.reference == reference and each.answer is None]

    def answers(self, reference: str) -> list[Arrival]:
        self.refresh()
        return [each for each in self.arrivals if each.reference == reference and each.answer]

    def _collect(self) -> Iterator[tuple[str, bytes]]:
        """The doc_id and the content of each thing that has not been collected yet."""
        raise NotImplementedError

    def _take(self, name: str, sealed: bytes) -> Reading:
        session = self.session
        keyring, limits = session.workspace.keyring, session.hub.settings.limits
        try:
            with keyring.gpg.file(sealed) as file:
                opened = keyring.open(file, session.workspace.correspondent(session.peer), limits.document_size)
            with opened.content as clear:
                content = clear.read()
            found = session.read(content)
            answer = acknowledgement.read(found) if found.is_acknowledgement else None
        except HubError as error:
            raise Incident(f"its document {name} cannot be used: {error}") from None
        reasons = list(map(str, objections.of(found))) if answer and answer.verdict is not Verdict.ACCEPT else []
        reference = answer.original_reference if answer else found.value("reference")
        self.arrivals.append(Arrival(reference, content, answer, reasons))
        return found

    def _listed(self) -> list[str]:
        return [entry.doc_id for entry in replies.directory(self._ask("Directory").body)[0]]

    def _ask(self, request_type: str, file: bytes | None = None, **further: str) -> Reply:
        fields = self._login.fields(request_type, **further)
        reply = self.session.post(fields, file, time.monotonic() + self.session.limits["answer"])
        if reply.status != 200:
            raise Incident(f"a valid {request_type} request failed: {replies.refusal(reply.status, reply.body)}")
        return reply


class SubscriberInbox(Inbox):
    def __init__(self, session: LoggedInSession) -> None:
        super().__init__(session, "subscriber")
        self._seen: set[str] = set()

    def _collect(self) -> Iterator[tuple[str, bytes]]:
        for doc_id in self._listed():
            if doc_id not in self._seen:
                self._seen.add(doc_id)
                yield doc_id, self._ask("Download", doc_id=doc_id).body

    def _take(self, name: str, sealed: bytes) -> Reading:
        found = super()._take(name, sealed)
        if not found.is_acknowledgement:
            self._acknowledge(found)
        return found

    def _acknowledge(self, found: Reading) -> None:
        session, answer, now = self.session, io.BytesIO(), time.time()
        author, judged = Author(session.target.subscriber.sender), judgement.judge(found, io.BytesIO)
        if found.schemas.acknowledgement.is_sent(judged.verdict):
            acknowledgement.write(found, judged, author, new_doc_id(now), now, answer)
            self._ask("Upload", session.seal(answer.getvalue()))


class HubInbox(Inbox):
    """Our daemon pulls from this mailbox too. Whichever of us gets a message, it lands in our archive."""

    def __init__(self, session: LoggedInSession) -> None:
        super().__init__(session, "hub")
        self._pass_over_what_has_come()

    def note_leftovers(self) -> None:
        super().note_leftovers()
        # A document that our daemon has downloaded is no longer listed, but may not be in our archive yet.
        with self.session.hub.read() as tx:
            self._leftovers.update(pulls.wanted(tx, self.session.peer.id))
        self._pass_over_what_has_come()

    def _pass_over_what_has_come(self) -> None:
        with self.session.hub.read() as tx:
            self._after = tx.value(select(func.max(tables.messages.c.id))) or 0

    def _collect(self) -> Iterator[tuple[str, bytes]]:
        session, m = self.session, tables.messages.c
        run_once(session.hub, lambda node: Peer(node, session.peer).drain())
        with session.hub.read() as tx:
            rows = tx.rows(
                select(tables.messages).where(m.party_id == session.peer.id, m.id > self._after).order_by(m.id)
            )
            pulled = [(message, b"".join(payloads.read(tx, message.payload))) for message in map(Message.of, rows)]
        for message, sealed in pulled:
            self._after = message.id
            yield str(message.origin_id), sealed
