"""Steps that make one request and judge its answer, and the two that only watch."""

import itertools
import time

from pydantic import Field

from ebthub.basics.stamps import span
from ebthub.certify.mail_listener import Mail
from ebthub.certify.probe import Reply
from ebthub.certify.scenarios import Incident, NeedsPerson, Step
from ebthub.core.parties import party_keys
from ebthub.mailbox import replies
from ebthub.mailbox.replies import Garbled
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.routing import route_info
from ebthub.markets.ontario.trials.logins import LoginRole
from ebthub.markets.ontario.trials.session import OntarioSession


def judge(reply: Reply, status: int, element: str | None = None) -> str:
    if reply.status != status:
        raise Incident(replies.refusal(reply.status, reply.body))
    try:
        heads = replies.named(replies.parse(reply.body), "http_response")
        said = [replies.field(head, "status_code") for head in heads]
        if said != [str(status)]:
            raise Garbled(f"the STATUS_CODE in its Response XML is {', '.join(said) or 'missing'}")
        if element:
            replies.section(reply.body, element)
    except Garbled as error:
        raise Incident(f"it answered {status}, but {error}") from None
    return describe(status, element)


def describe(status: int, element: str | None) -> str:
    return f"{status} with Response XML" + (f" that has {element.upper()}" if element else "")


class Request(Step):
    role: LoginRole = Field("hub", alias="as")
    type: str
    # Form fields to give a made-up value.
    wrong: tuple[str, ...] = ()
    wrong_path: bool = False
    method: str = "POST"
    http_version: str = "1.1"
    status: int = 200
    element: str | None = None

    def expected(self, session: OntarioSession) -> str:
        faults = [f"a wrong {name}" for name in self.wrong] + ["a wrong URI"] * self.wrong_path
        faults += [f"the method {self.method}"] * (self.method != "POST") + [f"HTTP/{self.http_version}"] * (
            self.http_version != "1.1"
        )
        request = f"{self.type} as a {self.role}" + (f", with {' and '.join(faults)}," if faults else "")
        return f"{request} gets {describe(self.status, self.element)}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        fields = session.logins[self.role].fields(self.type) | {name: session.word() for name in self.wrong}
        line = {"method": self.method, "version": self.http_version} | (
            {"path": f"/{session.word()}"} if self.wrong_path else {}
        )
        return judge(session.post(fields, None, deadline, **line), self.status, self.element)


class Silence(Step):
    within: str = "idle"
    status: int = 408

    def expected(self, session: OntarioSession) -> str:
        return f"A connection on which nothing is sent gets {describe(self.status, None)}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        return judge(session.probe.send(b"", deadline), self.status)


class Routes(Step):
    def expected(self, session: OntarioSession) -> str:
        return "RouteInfo names the hub, and lists its two test participants and our subscriber as good"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        reply = session.post(session.logins["hub"].fields("RouteInfo"), None, deadline)
        judge(reply, 200, "routeinfo")
        told, target = route_info.parse(reply.body), session.target
        if told.identifier != session.peer.id:
            raise Incident(f"it calls itself {told.identifier}")
        for licence in (target.test_retailer, target.test_distributor, target.subscriber.sender):
            if licence not in told.subscribers or told.subscribers[licence].suspended:
                raise Incident(f"{licence} is not listed as good")
        if session.participant("our test retailer") in told.subscribers:
            raise Incident("it lists our test retailer as its own subscriber")
        return f"{told.name} ({told.identifier}), with {len(told.subscribers)} subscribers"


class Keys(Step):
    def expected(self, session: OntarioSession) -> str:
        return "Its OpenPGP key is current, and can be encrypted to"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        session.seal(b"trial")
        with session.hub.read() as tx:
            return ", ".join(
                f"{key.description} {key.fingerprint}"
                for key in party_keys.of(tx, session.peer.id)
                if not key.fault(tx.now, session.peer.allow)
            )


class Email(Step):
    within: str = "email"
    document: str = "document"

    def expected(self, session: OntarioSession) -> str:
        return f"An e-mail about that upload reaches {session.target.email}"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        sent, listener = session.document(self.document), session.mail
        if listener is None:
            raise NeedsPerson(f"no SMTP listener was set; a person must confirm the e-mail about upload {sent.doc_id}")

        def ours() -> list[Mail]:
            return [
                mail
                for mail in listener.received
                if mail.at >= sent.at and session.target.email.lower() in mail.recipients
            ]

        try:
            found = session.until(
                deadline, lambda: [mail for mail in ours() if sent.doc_id and sent.doc_id in mail.text], "none came"
            )
        except Incident:
            if others := ours():
                raise NeedsPerson(f'"{others[0].subject}" came, but does not name upload {sent.doc_id}') from None
            raise
        return f'"{found[0].subject}"'


class Polls(Step):
    within: str = "polls"
    count: int = Field(3, ge=2)

    def expected(self, session: OntarioSession) -> str:
        return f"It polls at least {self.count} times, never more than {span(session.limits['poll_gap'])} apart"

    def perform(self, session: OntarioSession, deadline: float) -> str:
        def look() -> str | None:
            with session.hub.read() as tx:
                seen = polls.since(tx, session.peer.id, polls.Direction.THEIRS, session.started_at)
                regular = polls.regular_since(tx, session.peer.id, session.started_at)
            longest = max(
                later - earlier for earlier, later in itertools.pairwise([session.started_at, *seen, time.time()])
            )
            observed = f"{len(seen)} polls since the run began; the longest gap was {span(longest)}"
            if longest > session.limits["poll_gap"]:
                raise Incident(observed)
            return observed if len(regular) >= self.count else None

        return session.until(deadline, look, "too few polls in that time")


KINDS: dict[str, type[Step]] = {
    "request": Request,
    "silence": Silence,
    "routes": Routes,
    "keys": Keys,
    "email": Email,
    "polls": Polls,
}
