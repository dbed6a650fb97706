"""What the spoke tells its caller."""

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


@dataclass(frozen=True)
class Status:
    """Where one document is."""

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
