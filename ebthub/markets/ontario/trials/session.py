"""The certifying hub's two faces: a peer of the hub under test, and one of its subscribers."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ebthub.certify.mail_listener import MailListener
from ebthub.certify.probe import Probe, Reply
from ebthub.certify.scenarios import Incident
from ebthub.certify.session import Session, require_daemon
from ebthub.core.custody.workspace import Workspace
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Role
from ebthub.documents.samples import Sample, Sampler
from ebthub.mailbox import forms
from ebthub.mailbox.forms import Credentials
from ebthub.markets.ontario.trials import trial_parties
from ebthub.markets.ontario.trials.inboxes import HubInbox, Inbox, SubscriberInbox
from ebthub.web import form_writing

Face = Literal["hub", "subscriber"]


@dataclass(frozen=True)
class Target:
    """All that is known of the hub under test, besides the URL, login and key that make it a peer."""

    peer_id: str
    subscriber: Credentials
    test_retailer: str
    test_distributor: str
    # Where its e-mails to the subscriber go.
    email: str


@dataclass
class Sent:
    sample: Sample
    spoiled: set[int] = field(default_factory=set)
    doc_id: str = ""
    at: float = 0


class OntarioSession(Session):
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
        self.inboxes: dict[Face, Inbox] = {"hub": HubInbox(self), "subscriber": SubscriberInbox(self)}
        self.documents: dict[str, Sent] = {}

    def begin(self, chance: random.Random) -> None:
        super().begin(chance)
        self.documents = {}

    def participant(self, name: str) -> str:
        """Scenarios name participants by role alone, so none can address a real subscriber."""
        ours = trial_parties.standard_ids(self.hub.settings.hub.id)
        known = {
            "subscriber": self.target.subscriber.sender,
            "our test retailer": ours[0],
            "our test distributor": ours[1],
            "its test retailer": self.target.test_retailer,
            "its test distributor": self.target.test_distributor,
        }
        return known.get(name) or f"NOBODY-{self.word()}"

    def document(self, name: str) -> Sent:
        if name not in self.documents:
            raise Incident(f"the scenario is at fault: no earlier step made a document named {name}")
        return self.documents[name]

    def post(self, fields: Mapping[str, str], file: bytes | None, deadline: float, **line: str) -> Reply:
        form = form_writing.form(fields, None if file is None else forms.DOCUMENT_FIELD)
        return self.probe.send(
            self.probe.request({"Content-Type": form.content_type}, form.body(file or b""), **line), deadline
        )

    def seal(self, content: bytes) -> bytes:
        with self.workspace.keyring.gpg.file(content) as clear:
            keys = self.workspace.correspondent(self.peer)
            with self.workspace.keyring.seal(clear, keys, self.workspace.signer, self.hub.now()) as sealed:
                return sealed.read()
