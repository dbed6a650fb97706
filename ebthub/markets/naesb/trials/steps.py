"""Post packages to a partner, and watch our own hub for what it posts back."""

import secrets
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal

from pydantic import Field
from sqlalchemy import select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.certify import wrappings
from ebthub.certify.probe import Probe, Reply
from ebthub.certify.scenarios import Incident, Step
from ebthub.certify.session import Session, require_daemon
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Record
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Role
from ebthub.markets.naesb import details, results
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import codes, elements, reports
from ebthub.markets.naesb.x12 import samples
from ebthub.pgp import mime
from ebthub.store.tables import items, messages
from ebthub.web import form_writing


@dataclass
class Sent:
    control: int
    trans_id: str = ""


class NaesbSession(Session):
    def __init__(self, workspace: Workspace, subscriber_id: str, partner_id: str, limits: Mapping[str, float]) -> None:
        self.workspace = workspace
        with workspace.hub.read() as tx:
            require_daemon(tx)
            self.subscriber = parties.get(tx, subscriber_id, Role.SUBSCRIBER)
            self.partner = parties.get(tx, partner_id, Role.PARTNER)
            self.link = links.of(tx, self.partner)
        if not (self.subscriber.is_test and self.subscriber.duns):
            raise HubError(f"{subscriber_id} must be a test subscriber (--test) with a DUNS number")
        super().__init__(partner_id, Probe(self.link.url, self.link.ca), limits, None)
        self.secrets = [self.link.password]
        self.terms = Terms.of(self.partner)
        self.sent: list[Sent] = []


class Post(Step):
    # Data elements to leave out, and to give a made-up value.
    omit: tuple[str, ...] = ()
    wrong: tuple[str, ...] = ()
    login: Literal["right", "wrong user", "wrong password", "none"] = "right"
    wrapping: wrappings.Wrapping = "armoured"
    pgp_mime: bool = True
    content: Literal["814", "not X12", "another sender's"] = "814"
    sets: int = Field(1, ge=1)
    at_once: int = Field(1, ge=1, le=50)
    status: str = codes.OK

    def expected(self, session: NaesbSession) -> str:
        odd = [f"no {name}" for name in self.omit] + [f"a wrong {name}" for name in self.wrong]
        usual = Post(do=self.do)
        odd += [
            f"{name.replace('_', ' ')}: {value}"
            for name in ("login", "wrapping", "pgp_mime", "content", "sets", "at_once")
            if (value := getattr(self, name)) != getattr(usual, name)
        ]
        answer = "401 or 403" if self.login != "right" else f"a whole receipt that says {self.status}"
        return f"A package{' (' + ', '.join(odd) + ')' if odd else ''} gets {answer}"

    def perform(self, session: NaesbSession, deadline: float) -> str:
        # Not from the seed: a partner remembers control numbers, and a rerun must be new to it.
        session.sent = [Sent(secrets.randbelow(10**9 - 1) + 1) for _ in range(self.at_once)]
        requests = [self._request(session, sent) for sent in session.sent]
        with ThreadPoolExecutor(self.at_once) as threads:
            replies = list(threads.map(lambda request: session.probe.send(request, deadline), requests))
        observed = [self._judge(session, sent, reply) for sent, reply in zip(session.sent, replies, strict=True)]
        if self.at_once > 1 and len({sent.trans_id for sent in session.sent}) < self.at_once:
            raise Incident("it gave the same trans-id twice")
        return observed[0] + f", and {self.at_once - 1} more alike" * (self.at_once > 1)

    def _request(self, session: NaesbSession, sent: Sent) -> bytes:
        ours, theirs, workspace = session.subscriber, session.partner, session.workspace
        sender = "999999999" if self.content == "another sender's" else ours.options.get("isa_id") or str(ours.duns)
        content = samples.enrolments(
            sender, theirs.options.get("isa_id") or theirs.id, sent.control, local(workspace.hub.now()), self.sets
        )
        sealed = wrappings.wrap(
            workspace,
            b"This is no X12." if self.content == "not X12" else content,
            workspace.correspondent(theirs),
            self.wrapping,
        )
        refnum = str(secrets.randbelow(10**30))
        required, agreed = (
            {
                name: session.word() if name in self.wrong else value
                for name, value in fields.items()
                if name not in self.omit
            }
            for fields in elements.to_send(
                details.Post(sender=str(ours.duns), format="X12"), theirs.id, session.terms, refnum, refnum
            )
        )
        content_type, before, after = mime.wrapping() if self.pgp_mime else ("application/octet-stream", b"", b"")
        has_file = elements.FILE not in self.omit
        form = form_writing.form(required, elements.FILE if has_file else None, content_type, after=agreed)
        user, password = (
            session.word() if self.login == f"wrong {name}" else getattr(session.link, name)
            for name in ("user", "password")
        )
        login = {} if self.login == "none" else form_writing.basic_login(user, password)
        return session.probe.request(
            {"Content-Type": form.content_type, **login}, form.body((before + sealed + after) * has_file)
        )

    def _judge(self, session: NaesbSession, sent: Sent, reply: Reply) -> str:
        if reply.status not in ((200,) if self.login == "right" else (401, 403)):
            raise Incident(f"it answered {reply.status}")
        if self.login != "right":
            return str(reply.status)
        must_sign = session.terms.signed_receipts == "required" and self.status == codes.OK
        fields, signer = results.verified(session.workspace, reply.body, session.partner, must_sign)
        code = codes.code_of(fields.get("request-status", "")) or "no request-status"
        if (codes.OK if code.startswith("W") else code) != self.status:
            raise Incident(f"its receipt says {code}")
        lacking = [name for name in ("time-c", "server-id", "trans-id") if not fields.get(name)]
        if lacking or reports.moment_of(fields) is None:
            raise Incident(f"its receipt has no valid {', '.join(lacking) or 'time-c'}")
        sent.trans_id = fields["trans-id"]
        return f"{code}, trans-id {sent.trans_id}, " + ("signed" if signer else "unsigned")


class Notified(Step):
    within: str = "acknowledgement"
    status: str

    def expected(self, session: NaesbSession) -> str:
        return f"It posts us an error notification with {self.status} for that trans-id"

    def perform(self, session: NaesbSession, deadline: float) -> str:
        def look() -> Record | None:
            about = {"party_id": session.partner.id, "kind": "ErrorNotification", "reference": session.sent[0].trans_id}
            with session.workspace.hub.read() as tx:
                return tx.row(
                    select(messages).filter_by(**about).where(messages.c.received_at >= session.started_at - 1)
                )

        found = session.until(deadline, look, "no notification that we could use came")
        if found.cause != self.status:
            raise Incident(f"its notification says {found.cause}")
        return f"{found.cause}, " + ("signed" if found.signer else "unsigned")


class Acknowledged(Step):
    within: str = "acknowledgement"

    def expected(self, session: NaesbSession) -> str:
        return "It posts us a signed and encrypted 997 that accepts each"

    def perform(self, session: NaesbSession, deadline: float) -> str:
        def look() -> list[Record] | None:
            answers = (
                select(items).join(messages).where(messages.c.party_id == session.partner.id, items.c.kind == "997")
            )
            with session.workspace.hub.read() as tx:
                found = [tx.row(answers.where(items.c.reference == f"GE {sent.control}")) for sent in session.sent]
            return list(filter(None, found)) if all(found) else None

        for answer in session.until(deadline, look, "no 997 that we could use came"):
            if answer.fault:
                raise Incident(f"its 997 {answer.fault}")
        return f"{len(session.sent)} accepted"


KINDS: dict[str, type[Step]] = {"post": Post, "notified": Notified, "acknowledged": Acknowledged}
