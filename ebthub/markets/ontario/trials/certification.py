"""The certification test of the EBT Hub to Hub Protocol."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.certify import mail_listener, scenarios, transport_steps
from ebthub.certify.mail_listener import MailListener
from ebthub.certify.scenarios import BUNDLED, Scenario
from ebthub.certify.session import Session
from ebthub.certify.suites import Access, Limits
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.hub import Hub
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.mailbox.forms import Credentials
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.trials import document_steps, pair, request_steps, trial_parties
from ebthub.markets.ontario.trials.logins import Target
from ebthub.markets.ontario.trials.session import OntarioSession
from ebthub.sandbox.hubs import Sandbox

STANDARD = "Ontario EBT Hub to Hub Protocol, section 8 and Appendix C"
SCENARIOS = BUNDLED / "ontario"
KINDS = transport_steps.KINDS | request_steps.KINDS | document_steps.KINDS


class OntarioSuite:
    standard = STANDARD

    def __init__(self, schemas: Path | None) -> None:
        self.sampler = Sampler(SchemaSet(schemas) if schemas else bundled())

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]:
        whole = [kind for kind in self.sampler.types if document_steps.why_not_partly(self.sampler, kind)]
        return scenarios.load([SCENARIOS, *further], KINDS, self.sampler.types, limits, whole)

    def against(self, hub: Hub, stack: ExitStack, limits: Limits, access: Access, actor: str) -> Session:
        trial_parties.set_up(hub, actor, trial_parties.standard_ids(hub.settings.hub.id, self.sampler))
        account = access.subscriber or trial_parties.simulated_id(hub.settings.hub.id, access.peer, self.sampler)
        retailer, distributor = trial_parties.standard_ids(access.peer, self.sampler)
        target = Target(
            access.peer,
            Credentials(account, access.user or account, access.ask_password()),
            access.test_retailer or retailer,
            access.test_distributor or distributor,
            hub.settings.hub.operator_email,
        )
        # Its documents to our test participants are then known for test traffic, whatever its RouteInfo says.
        trial_parties.mark(hub, actor, access.peer, [account, target.test_retailer, target.test_distributor])
        mail = _listen(stack, access.smtp_listen) if access.smtp_listen else None
        session = OntarioSession(stack.enter_context(private_workspace(hub)), self.sampler, target, limits, mail)
        session.note_leftovers()
        return session

    def against_ourselves(self, box: Sandbox, limits: Limits) -> tuple[str, Session]:
        hubs = pair.arrange(box, sampler=self.sampler)
        if self.sampler.schemas.folder != bundled().folder:
            for local in (hubs.certifying, hubs.under_test):
                with local.hub.change() as tx:
                    Catalogue(box.folder).install(tx, self.sampler.schemas)
        box.start(hubs.certifying, hubs.under_test)
        workspace = box.closing.enter_context(private_workspace(hubs.certifying.hub))
        return hubs.certifying.id, OntarioSession(workspace, self.sampler, hubs.target, limits, hubs.mail)


def _listen(stack: ExitStack, address: str) -> MailListener:
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise HubError("--smtp-listen takes HOST:PORT")
    return stack.enter_context(mail_listener.listening(host.strip("[]") or "127.0.0.1", int(port)))
