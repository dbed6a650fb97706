"""Read the two records of a user file that are the gateway's business: HEADR and TRAIL."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import IO, NamedTuple

ACKNOWLEDGEMENT = "A0001"
PRODUCTION = "PRDCT"
LONGEST_RECORD = 64 * 1024

_BLANK = " \t\r\n\x1a"
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,15}")
_COUNT = re.compile(r"[0-9]{1,10}")
_SHORT_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,7}")


class Header(NamedTuple):
    """Each field as it was written, or empty if it could not be read."""

    file_type: str = ""
    originator_id: str = ""
    originator_role: str = ""
    recipient_id: str = ""
    recipient_role: str = ""
    date: str = ""
    time: str = ""
    file_id: str = ""
    usage: str = ""
    record_count: str = ""
    transaction_count: str = ""

    @property
    def originator(self) -> str:
        return f"{self.originator_id}:{self.originator_role}".upper()

    @property
    def recipient(self) -> str:
        return f"{self.recipient_id}:{self.recipient_role}".upper()

    @property
    def is_test(self) -> bool:
        return self.usage.upper() != PRODUCTION

    @property
    def is_acknowledgement(self) -> bool:
        return self.file_type.upper() == ACKNOWLEDGEMENT


_FORMS = {
    "file_type": (re.compile(r"[A-Za-z0-9]{5}"), "five letters or digits"),
    "date": (re.compile(r"[0-9]{8}"), "YYYYMMDD"),
    "time": (re.compile(r"([01][0-9]|2[0-3])([0-5][0-9]){2}"), "HHMMSS"),
    "file_id": (_SHORT_ID, "one to eight letters or digits"),
    "usage": (re.compile(r"PRDCT|T[A-Z0-9]{3,4}", re.I | re.A), "PRDCT, or a test code such as TST01"),
    "record_count": (_COUNT, "a number"),
    "transaction_count": (_COUNT, "a number"),
}


@dataclass
class Reading:
    header: Header = field(default_factory=Header)
    # Neither quotes the file: its records are consumers' data.
    fault: str | None = None
    warnings: list[str] = field(default_factory=list)


class _Unreadable(Exception):
    pass


def is_participant(text: str) -> bool:
    return text.count(":") == 1 and all(_ID.fullmatch(part) for part in text.split(":"))


def looks_like(head: bytes) -> bool:
    return bool(re.match(rb"\W*HEADR\b", head.replace(b"\0", b""), re.I))


def ends_with_trailer(tail: bytes) -> bool:
    return bool(re.search(rb'[\r\n][ "]*TRAIL[\s",\x1a]*\Z', tail.replace(b"\0", b""), re.I))


def read(source: IO[bytes]) -> Reading:
    reading = Reading()
    source.seek(0)
    start = source.read(3)
    source.seek(len(start) if start == codecs.BOM_UTF8 else 0)
    # Only ASCII matters here, so any single-byte reading serves for UTF-8 and the Windows code pages alike.
    encoding = "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "latin-1"
    text = io.TextIOWrapper(source, encoding, "replace")
    try:
        lines = _lines(text)
        _read_header(next(lines, (0, ""))[1], reading)
        _read_body(lines, reading)
    except _Unreadable as error:
        reading.fault = str(error)
    finally:
        text.detach().seek(0)
    return reading


def _lines(text: IO[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_RECORD + 2), ""), 1):
        if len(line.rstrip("\n")) > LONGEST_RECORD:
            raise _Unreadable(f"line {number} is over the limit of {LONGEST_RECORD:,} characters")
        if line.strip(_BLANK + ","):
            yield number, line.strip(_BLANK)


def _identifier(line: str) -> str:
    return line.partition(",")[0].strip('" \t').upper()


def _read_header(line: str, reading: Reading) -> None:
    if not line:
        raise _Unreadable("the file is empty")
    if _identifier(line) != "HEADR":
        if "HEADR" in line[:20].replace("\0", "").upper():
            raise _Unreadable("the HEADR record must be plain text, with commas and straight quotation marks")
        raise _Unreadable("the first record is not HEADR")
    # A spreadsheet pads every record with commas, to the width of the longest.
    values = [value.strip() for value in next(csv.reader([line.rstrip(", ")], skipinitialspace=True))[1:]]
    if len(values) != len(Header._fields):
        reading.header = Header(ACKNOWLEDGEMENT if values and values[0].upper() == ACKNOWLEDGEMENT else "")
        raise _Unreadable(f"the HEADR record has {len(values) + 1} fields, not {len(Header._fields) + 1}")
    good, faults = {}, []
    for name, value in zip(Header._fields, values, strict=True):
        pattern, words = _FORMS.get(name, (_ID, "up to 16 letters or digits"))
        if pattern.fullmatch(value) and (name != "date" or _is_date(value)):
            good[name] = value
        else:
            faults.append(f"the header's {name.replace('_', ' ')} must be {words}")
    reading.header = Header(**good)
    if faults:
        raise _Unreadable("; ".join(faults))


def _is_date(text: str) -> bool:
    try:
        return bool(datetime.strptime(text, "%Y%m%d"))
    except ValueError:
        return False


def _read_body(lines: Iterator[tuple[int, str]], reading: Reading) -> None:
    records = transactions = 0
    for number, line in lines:
        kind = _identifier(line)
        if kind == "HEADR":
            raise _Unreadable(f"line {number} is a second HEADR record")
        if kind == "TRAIL":
            if line.partition(",")[2].strip(', "'):
                raise _Unreadable(f"the TRAIL record, on line {number}, has further fields")
            break
        records += 1
        transactions += kind == "TRANS"
    else:
        raise _Unreadable("there is no TRAIL record; the file may have been cut short")
    if extra := next(lines, None):
        raise _Unreadable(f"line {extra[0]} comes after the TRAIL record")
    header = reading.header
    # What the two counts count is not confirmed, so they cannot fail a file.
    reading.warnings = [
        f"the header's {name} count is {int(stated)}, and the file has {found}"
        for name, stated, found in (
            ("record", header.record_count, records),
            ("transaction", header.transaction_count, transactions),
        )
        if int(stated) != found
    ]
