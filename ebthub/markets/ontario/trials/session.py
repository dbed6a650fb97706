"""A run against one hub: our inboxes there, and the documents that a scenario has made."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field

from ebthub.certify.mail_listener import MailListener
from ebthub.certify.scenarios import Incident
from ebthub.core.custody.workspace import Workspace
from ebthub.documents.samples import Sample, Sampler
from ebthub.markets.ontario.trials import trial_parties
from ebthub.markets.ontario.trials.faces import Face, Faces, Target
from ebthub.markets.ontario.trials.inboxes import HubInbox, Inbox, SubscriberInbox


@dataclass
class Sent:
    sample: Sample
    spoiled: set[int] = field(default_factory=set)
    doc_id: str = ""
    at: float = 0


class OntarioSession(Faces):
    def __init__(
        self,
        workspace: Workspace,
        sampler: Sampler,
        target: Target,
        limits: Mapping[str, float],
        mail: MailListener | None,
    ) -> None:
        super().__init__(workspace, sampler, target, limits, mail)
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
