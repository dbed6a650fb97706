"""What the spoke tells its caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Rejection:
    """A sent file that did not arrive whole."""

    file: Path
    reference: str
    # Such as "rejected by the hub".
    what: str
    # Each with its transaction and line, where they are known.
    reasons: list[str]
    # The same in a text file, beside the sent one.
    note: Path


@dataclass(frozen=True)
class Transaction:
    """One that the spoke has sent or received."""

    # "sent" or "received".
    direction: str
    reference: str
    type: str
    # The first of `accounts`, or empty.
    account: str
    # Its recipient if we sent it, and otherwise its sender.
    party: str
    outcome: str
    reason: str
    # The file in the outbox or the inbox, and in a spreadsheet the row where it begins.
    file: str
    row: int | None
    # When the hub received its document.
    time: str
    # Its document's reference.
    document: str
    doc_id: str
    accounts: tuple[str, ...]


@dataclass(frozen=True)
class Event:
    # "sent", "received" or "outcome changed".
    event: str
    transaction: Transaction


@dataclass(frozen=True)
class Conversion:
    """What became of a spreadsheet's rows, or of JSON."""

    file: Path
    rows: int
    transactions: int
    # The same in words, with what was grouped or left out.
    summary: str


@dataclass
class SyncReport:
    sent: list[Path] = field(default_factory=list)
    received: list[Path] = field(default_factory=list)
    # Those received that are a DocReject or a PartialAccept of something we sent.
    rejections: list[Path] = field(default_factory=list)
    # What could not be done. Each is tried again by the next sync.
    errors: list[str] = field(default_factory=list)
    # News of sent files that any hub, or the recipient, has refused in whole or in part.
    rejected: list[Rejection] = field(default_factory=list)
    # Left in the outbox, because a program still has them open.
    in_use: list[Path] = field(default_factory=list)
    conversions: list[Conversion] = field(default_factory=list)
    # What was done, and should be looked at.
    warnings: list[str] = field(default_factory=list)
    # Our requests whose replies came in this run.
    answered: list[Transaction] = field(default_factory=list)


@dataclass(frozen=True)
class Status:
    """Where one document is. Its fate speaks of delivery only."""

    doc_id: str
    reference: str | None
    recipient: str | None
    received: str
    fate: str
    # Reads on from the fate.
    reason: str
    since: str
    # The hub's own.
    verdict: str | None = None
    # If a sync sent it.
    file: str | None = None
    # By reference, why a later hub or the recipient refused a transaction. None if the hub does not list them.
    refused: Mapping[str, str] | None = field(default=None, compare=False)
    # How many of its transactions have each outcome, if a sync sent it.
    outcomes: Mapping[str, int] = field(default_factory=dict, compare=False)
