"""A run against one hub: our inboxes there, and the documents that a scenario has made."""

import random
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from ebthub.basics.errors import HubError
from ebthub.certify.mail_listener import MailListener
from ebthub.certify.scenarios import Incident, NotApplicable
from ebthub.core.custody.workspace import Workspace
from ebthub.documents.model.values import NoValue
from ebthub.documents.samples import Sample, Sampler
from ebthub.markets.ontario.routing import routes
from ebthub.markets.ontario.trials import trial_parties
from ebthub.markets.ontario.trials.inboxes import HubInbox, Inbox, SubscriberInbox
from ebthub.markets.ontario.trials.logins import LoggedInSession, LoginRole, Target


@dataclass
class Sent:
    sample: Sample
    # Its reference as far as an acknowledgement quotes it, and its transactions' likewise.
    quoted: str
    listed: list[str]
    spoiled: set[int] = field(default_factory=set)
    doc_id: str = ""
    at: float = 0


class OntarioSession(LoggedInSession):
    def __init__(
        self,
        workspace: Workspace,
        sampler: Sampler,
        target: Target,
        limits: Mapping[str, float],
        mail: MailListener | None,
    ) -> None:
        super().__init__(workspace, sampler, target, limits, mail)
        self.inboxes: dict[LoginRole, Inbox] = {"hub": HubInbox(self), "subscriber": SubscriberInbox(self)}
        # For a document that could not be made, the cause.
        self.documents: dict[str, Sent | HubError] = {}

    def note_leftovers(self) -> None:
        """A run that stopped at a fault has left mail behind, which says nothing about the hub as it is now."""
        # If that hub does not list our mail, the scenarios will report it.
        with suppress(HubError):
            for inbox in self.inboxes.values():
                inbox.note_leftovers()

    def begin(self, chance: random.Random) -> None:
        super().begin(chance)
        self.documents = {}

    def participant(self, name: str) -> str:
        """Scenarios name participants by role alone, so none can address a real subscriber."""
        ours = trial_parties.standard_ids(self.hub.settings.hub.id, self.sampler)
        known = {
            "subscriber": self.target.subscriber.sender,
            "our test retailer": ours[0],
            "our test distributor": ours[1],
            "its test retailer": self.target.test_retailer,
            "its test distributor": self.target.test_distributor,
        }
        return known.get(name) or self._nobody(known.values())

    def _nobody(self, known: Iterable[str]) -> str:
        """Where ids are short, a made-up one may well be a real participant's."""
        with self.hub.read() as tx:
            taken = {*known, *(each["licence"] for each in routes.listing(tx))}
        try:
            return self.sampler.party_id(f"NOBODY-{self.word()}", taken)
        except NoValue:
            raise NotApplicable("the schema set has no room for an id that is nobody's") from None

    def document(self, name: str) -> Sent:
        if name not in self.documents:
            raise Incident(f"the scenario is at fault: no earlier step made a document named {name}")
        if isinstance(found := self.documents[name], HubError):
            raise found
        return found
