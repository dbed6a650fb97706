"""The A0001 file that tells a host what became of its file."""

import csv
import io
from datetime import UTC, datetime
from enum import IntEnum

from ebthub.markets.rgma.records import ACKNOWLEDGEMENT, Header


class Code(IntEnum):
    TRANSLATE = 10
    ENCRYPT = 20
    ADDRESS = 30
    QUEUE = 40
    SEND = 50
    DELIVER = 60
    DELIVERED = 500

    @classmethod
    def of(cls, number: int) -> "Code":
        """The specification's table gives 500 for success, and its example 0."""
        return cls(number or cls.DELIVERED)

    @property
    def meaning(self) -> str:
        if self is Code.DELIVERED:
            return "User File Delivered"
        return f"Failed to {self.name.title()} {'User' if self <= Code.ENCRYPT else 'Network'} File"

    @property
    def suffix(self) -> str:
        return ".ack" if self is Code.DELIVERED else ".nack"


class Failed(Exception):
    def __init__(self, code: Code, cause: str) -> None:
        super().__init__(cause)
        self.code = code


def write(header: Header, code: Code, moment: float) -> bytes:
    now = datetime.fromtimestamp(moment, UTC)
    parties = (header.recipient_id, header.recipient_role, header.originator_id, header.originator_role)
    stamp = (int(f"{now:%Y%m%d}"), f"{now:%H%M%S}")
    counts = (int(header.record_count or 0), int(header.transaction_count or 0))
    written = io.StringIO()
    csv.writer(written, quoting=csv.QUOTE_NONNUMERIC).writerows(
        [
            ("HEADR", ACKNOWLEDGEMENT, *parties, *stamp, header.file_id, header.usage, *counts),
            ("9ZY", "1", header.file_type, header.file_id, "1" if code is Code.DELIVERED else "3"),
            ("9ZZ", 0, "0", int(code), code.meaning),
            ("TRAIL",),
        ]
    )
    return written.getvalue().encode("ascii")
