"""The testing checklist of NAESB's Internet Electronic Transport, for a partner's server."""

from ebthub.certify import transport_steps
from ebthub.certify.scenarios import BUNDLED
from ebthub.markets.naesb.trials import steps

STANDARD = "NAESB Internet Electronic Transport: checklist of testing steps, and Table A"
SCENARIOS = BUNDLED / "naesb"
KINDS = transport_steps.KINDS | steps.KINDS
