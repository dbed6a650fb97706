"""The certifying hub logs in to the hub under test in two roles: as its peer, and as one of its subscribers."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ebthub.certify.mail_listener import MailListener
from ebthub.certify.probe import Probe, Reply
from ebthub.certify.session import Session, require_daemon
from ebthub.core.custody.workspace import Workspace
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Role
from ebthub.documents import reading
from ebthub.documents.reading import Reading
from ebthub.documents.samples import Sampler
from ebthub.mailbox import forms
from ebthub.mailbox.forms import Credentials
from ebthub.web import form_writing

LoginRole = Literal["hub", "subscriber"]


@dataclass(frozen=True)
class Target:
    """All that is known of the hub under test, besides the URL, login and key that make it a peer."""

    peer_id: str
    subscriber: Credentials
    test_retailer: str
    test_distributor: str
    # Where its e-mails to the subscriber go.
    email: str


class LoggedInSession(Session):
    def __init__(
        self,
        workspace: Workspace,
        sampler: Sampler,
        target: Target,
        limits: Mapping[str, float],
        mail: MailListener | None,
    ) -> None:
        self.hub, self.workspace, self.sampler, self.target = workspace.hub, workspace, sampler, target
        with self.hub.read() as tx:
            require_daemon(tx)
            self.peer = parties.get(tx, target.peer_id, Role.PEER)
            link = links.of(tx, self.peer)
        super().__init__(self.peer.id, Probe(link.url, link.ca), limits, mail)
        self.secrets = [link.password, target.subscriber.password]
        self.logins = {
            "hub": Credentials(self.hub.settings.hub.id, link.user, link.password),
            "subscriber": target.subscriber,
        }

    def post(self, fields: Mapping[str, str], file: bytes | None, deadline: float, **line: str) -> Reply:
        form = form_writing.form(fields, None if file is None else forms.DOCUMENT_FIELD)
        return self.probe.send(
            self.probe.request({"Content-Type": form.content_type}, form.body(file or b""), **line), deadline
        )

    def read(self, content: bytes) -> Reading:
        schemas = self.sampler.schemas
        sets = list(dict.fromkeys([schemas, schemas.answering]))
        return reading.read(io.BytesIO(content), sets, self.hub.settings.limits)

    def seal(self, content: bytes) -> bytes:
        with self.workspace.keyring.gpg.file(content) as clear:
            keys = self.workspace.correspondent(self.peer)
            with self.workspace.keyring.seal(clear, keys, self.workspace.signer, self.hub.now()) as sealed:
                return sealed.read()
