"""The testing checklist of NAESB's Internet Electronic Transport, for a partner's server."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.certify import scenarios, transport_steps
from ebthub.certify.scenarios import BUNDLED, Scenario
from ebthub.certify.session import Session
from ebthub.certify.suites import Access, Limits
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.hub import Hub
from ebthub.markets.naesb.trials import steps
from ebthub.markets.naesb.trials.partners import trade
from ebthub.markets.naesb.trials.steps import NaesbSession
from ebthub.sandbox.hubs import Sandbox

STANDARD = "NAESB Internet Electronic Transport: checklist of testing steps, and Table A"
SCENARIOS = BUNDLED / "naesb"
KINDS = transport_steps.KINDS | steps.KINDS


class NaesbSuite:
    standard = STANDARD

    def load(self, further: Iterable[Path], limits: Limits) -> list[Scenario]:
        return scenarios.load([SCENARIOS, *further], KINDS, (), limits)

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
        trade(ours, theirs, signed_receipts="required", signed_notifications=True, usage="test")
        box.start(*hubs)
        workspace = box.closing.enter_context(private_workspace(ours.home.hub))
        return ours.home.id, NaesbSession(workspace, ours.id, str(theirs.duns), limits)
