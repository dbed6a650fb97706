"""For each market: its scenarios, and how a run is set up against another hub or against ourselves."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from ebthub.basics.errors import HubError
from ebthub.certify import mail_listener, scenarios
from ebthub.certify.mail_listener import MailListener
from ebthub.certify.scenarios import Scenario
from ebthub.certify.session import Session
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.hub import Hub
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.mailbox.forms import Credentials
from ebthub.markets.naesb.trials import certification
from ebthub.markets.naesb.trials.steps import NaesbSession
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.trials import certification, pair, trial_parties
from ebthub.markets.ontario.trials.session import OntarioSession, Target
from ebthub.sandbox.hubs import Sandbox

Limits = Mapping[str, float]

# Our own hubs on loopback are quick, and a failure there should not take hours to show.
SELF_LIMITS = ("answer=20", "idle=20", "acknowledgement=30", "email=30", "poll=30", "polls=30")


@dataclass(frozen=True)
class Access:
    """What the operator has said of the hub under test. What is None follows ebthub's own conventions."""

    peer: str
    subscriber: str | None
    user: str | None
    test_retailer: str | None
    test_distributor: str | None
    smtp_listen: str | None
    ask_password: Callable[[], str]


class Suite(Protocol):
    standard: str

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]: ...

    def against(self, hub: Hub, stack: ExitStack, limits: Limits, access: Access, actor: str) -> Session: ...

    def against_ourselves(self, box: Sandbox, limits: Limits) -> tuple[str, Session]:
        """The certifying hub's id, and the session."""


class Ontario:
    standard = certification.STANDARD

    def __init__(self, schemas: Path | None) -> None:
        self.sampler = Sampler(SchemaSet(schemas) if schemas else bundled())

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]:
        return scenarios.load([certification.SCENARIOS, *further], certification.KINDS, self.sampler.types, limits)

    def against(self, hub: Hub, stack: ExitStack, limits: Limits, access: Access, actor: str) -> Session:
        trial_parties.set_up(hub, actor)
        account = access.subscriber or trial_parties.simulated_id(hub.settings.hub.id, access.peer)
        retailer, distributor = trial_parties.standard_ids(access.peer)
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
        return OntarioSession(stack.enter_context(private_workspace(hub)), self.sampler, target, limits, mail)

    def against_ourselves(self, box: Sandbox, limits: Limits) -> tuple[str, Session]:
        hubs = pair.arrange(box)
        if self.sampler.schemas is not bundled():
            for local in (hubs.certifying, hubs.under_test):
                with local.hub.change() as tx:
                    Catalogue(box.folder).install(tx, self.sampler.schemas)
        box.start(hubs.certifying, hubs.under_test)
        workspace = box.closing.enter_context(private_workspace(hubs.certifying.hub))
        return hubs.certifying.id, OntarioSession(workspace, self.sampler, hubs.target, limits, hubs.mail)


class Naesb:
    standard = certification.STANDARD

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]:
        return scenarios.load([certification.SCENARIOS, *further], certification.KINDS, (), limits)

    def against(self, hub: Hub, stack: ExitStack, limits: Limits, access: Access, actor: str) -> Session:
        if not access.subscriber:
            raise HubError("--subscriber must name our test subscriber, in whose name the packages go")
        return NaesbSession(stack.enter_context(private_workspace(hub)), access.subscriber, access.peer, limits)

    def against_ourselves(self, box: Sandbox, limits: Limits) -> tuple[str, Session]:
        hubs = [box.hub(hub_id, settings={"workers.count": 2}) for hub_id in ("HUB-A", "HUB-B")]
        ours, theirs = (
            box.subscriber(local, f"TEST-{duns}", duns=duns, options={"test": True})
            for local, duns in zip(hubs, ("000000001", "000000002"), strict=True)
        )
        box.trade(ours, theirs, signed_receipts="required", signed_notifications=True, usage="test")
        box.start(*hubs)
        workspace = box.closing.enter_context(private_workspace(ours.home.hub))
        return ours.home.id, NaesbSession(workspace, ours.id, str(theirs.duns), limits)


def _listen(stack: ExitStack, address: str) -> MailListener:
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise HubError("--smtp-listen takes HOST:PORT")
    return stack.enter_context(mail_listener.listening(host.strip("[]") or "127.0.0.1", int(port)))


SUITES: dict[str, Callable[[Path | None], Suite]] = {"ontario": Ontario, "naesb": lambda _schemas: Naesb()}
