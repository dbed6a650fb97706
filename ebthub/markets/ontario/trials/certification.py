"""The certification test of the EBT Hub to Hub Protocol."""

from ebthub.certify import transport_steps
from ebthub.certify.scenarios import BUNDLED
from ebthub.markets.ontario.trials import document_steps, request_steps

STANDARD = "Ontario EBT Hub to Hub Protocol, section 8 and Appendix C"
SCENARIOS = BUNDLED / "ontario"
KINDS = transport_steps.KINDS | request_steps.KINDS | document_steps.KINDS
