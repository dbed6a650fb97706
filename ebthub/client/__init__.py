"""The spoke's side, for plain blocking code. See docs/spokes.md.

Everything named here keeps working in later releases.
"""

from ebthub.basics.errors import HubError
from ebthub.client.mailbox import Mailbox, Refused, Unreachable
from ebthub.client.outbox import SheetFolder
from ebthub.client.reports import Conversion, Event, Rejection, Status, SyncReport, Transaction
from ebthub.client.spoke import Spoke
from ebthub.mailbox.replies import Entry, Receipt

__all__ = [
    "Conversion",
    "Entry",
    "Event",
    "HubError",
    "Mailbox",
    "Receipt",
    "Refused",
    "Rejection",
    "SheetFolder",
    "Spoke",
    "Status",
    "SyncReport",
    "Transaction",
    "Unreachable",
]
