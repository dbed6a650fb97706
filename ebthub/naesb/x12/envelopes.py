"""Read ISA, GS and ST envelopes, with their counts and control numbers. Each ISA gives its own delimiters."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ebthub.errors import HubError

_GAP = re.compile(rb"(?:\xef\xbb\xbf|[\s\x00\x1a])*")
_LONGEST_ISA = 256
_MOST_SETS = 1_000_000
# An ISA has fixed widths, and a 997 repeats these elements in its own.
_MIRRORED_WIDTHS = {5: 2, 6: 15, 7: 2, 8: 15, 11: 1, 12: 5, 15: 1}

Segment = list[str]


class NotX12(HubError):
    pass


@dataclass(frozen=True)
class Delimiters:
    element: str
    terminator: str
    # The line end that follows each terminator, if any.
    suffix: str

    def join(self, segment: Segment) -> bytes:
        return (self.element.join(segment) + self.terminator + self.suffix).encode("latin-1")


@dataclass(slots=True)
class TransactionSet:
    kind: str
    control: str
    start: int
    end: int = 0
    # AK5 codes.
    errors: list[str] = field(default_factory=list)


@dataclass
class Group:
    header: Segment
    sets: list[TransactionSet] = field(default_factory=list)
    stated_count: str = ""
    # AK9 codes.
    errors: list[str] = field(default_factory=list)
    # For a group of 997s: the functional id and control number that each answers, and its AK9 status.
    answers: list[tuple[str, str, str]] = field(default_factory=list)

    @property
    def is_acknowledgement(self) -> bool:
        return self.header[1] == "FA" or any(each.kind in ("997", "999") for each in self.sets)

    @property
    def control(self) -> str:
        return self.header[6]


@dataclass
class Interchange:
    header: Segment
    delimiters: Delimiters
    groups: list[Group] = field(default_factory=list)
    # What is wrong with the outer envelope, for which a 997 has no code.
    fault: str | None = None

    @property
    def sender(self) -> str:
        return self.header[6].strip()

    @property
    def receiver(self) -> str:
        return self.header[8].strip()

    @property
    def control(self) -> str:
        return self.header[13]

    def accepted(self, group: Group) -> list[TransactionSet]:
        return [] if self.fault or group.errors else [each for each in group.sets if not each.errors]


def looks_like(head: bytes) -> bool:
    return re.match(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff|\s)*ISA[^\w\s,]", head.replace(b"\0", b"")) is not None


def read(data: bytes) -> list[Interchange]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b"I\0S\0")):
        raise NotX12("the file is saved as UTF-16; X12 must be plain ASCII or UTF-8")
    found: list[Interchange] = []
    at = _skip(data, 0)
    while at < len(data) or not found:
        interchange, at = _header(data, at, len(found) + 1)
        at = _skip(data, _Body(interchange).read(data, at))
        found.append(interchange)
    return found


def same_number(one: str, other: str) -> bool:
    return one.strip().lstrip("0") == other.strip().lstrip("0")


def _skip(data: bytes, at: int) -> int:
    return _GAP.match(data, at).end()  # type: ignore[union-attr]


def _header(data: bytes, at: int, number: int) -> tuple[Interchange, int]:
    text = ""
    for end in range(at, min(at + _LONGEST_ISA, len(data))):
        # A file wrapped at 80 columns has a line end inside its ISA.
        text += chr(data[end]).strip("\r\n")
        if len(text) > 4 and text[:-1].count(text[3]) == 16:
            break
    else:
        text = ""
    if not text.startswith("ISA") or text[3].isalnum():
        raise NotX12(f"interchange {number} does not begin with a whole ISA segment (at byte {at + 1})")
    after = re.compile(rb"([\r\n]*)(.?)([\r\n]*)", re.S).match(data, end + 1)
    before, mark, suffix = (each.decode("latin-1") for each in after.groups())  # type: ignore[union-attr]
    if before and (mark.isalnum() or not mark):
        delimiters, end = Delimiters(text[3], before[0], before[1:2]), end + 1 + len(before)
    elif mark and not mark.isalnum() and mark not in (" ", text[3], text[-1]):
        delimiters, end = Delimiters(text[3], mark, suffix[:2]), end + 2 + len(before)
    else:
        raise NotX12(f"the ISA of interchange {number} has no usable segment terminator")
    header = text.split(text[3])
    if len(header) != 17 or not re.fullmatch(r"[0-9]{1,9}", header[13]):
        raise NotX12(f"the ISA of interchange {number} has no valid control number")
    for position, width in _MIRRORED_WIDTHS.items():
        if len(header[position].rstrip(" ")) > width:
            raise NotX12(f"ISA{position:02} of interchange {number} is longer than {width} character(s)")
        header[position] = header[position][:width]
    return Interchange(header, delimiters), end


def _segments(data: bytes, at: int, delimiters: Delimiters) -> Iterator[tuple[str, int, int]]:
    terminator = delimiters.terminator.encode("latin-1")
    while at < len(data):
        end = data.find(terminator, at) + 1 or len(data) + 1
        if text := data[at : end - 1].translate(None, b"\r\n").strip(b" \t\x00\x1a").decode("latin-1"):
            yield text, at, min(end, len(data))
        at = end


class _Body:
    def __init__(self, interchange: Interchange) -> None:
        self._interchange = interchange
        self._group: Group | None = None
        self._set: TransactionSet | None = None
        self._controls: set[str] = set()
        self._count = self._sets = 0
        self._answered = ("", "")

    def read(self, data: bytes, at: int) -> int:
        """Returns where the interchange ends."""
        interchange = self._interchange
        for number, (text, start, end) in enumerate(_segments(data, at, interchange.delimiters), 2):
            tag = text.partition(interchange.delimiters.element)[0]
            self._count += 1
            if tag not in ("ISA", "IEA", "GS", "GE", "ST", "SE", "AK1", "AK9") and self._set:
                continue
            segment = text.split(interchange.delimiters.element, 9) + [""] * 9
            if tag in ("ISA", "IEA"):
                self._close_group()
                self._end(segment if tag == "IEA" else None)
                return end if tag == "IEA" else start
            if not self._take(segment, start, end):
                self._fail(f"segment {number} is outside any transaction set or group")
        self._close_group()
        self._end(None)
        return len(data)

    def _take(self, segment: Segment, start: int, end: int) -> bool:
        group, current = self._group, self._set
        match segment[0]:
            case "GS":
                self._close_group()
                self._group, self._controls = Group(segment[:9]), set()
                self._interchange.groups.append(self._group)
                self._group.errors += ["6"] * (not re.fullmatch(r"[0-9]{1,9}", segment[6]))
            case "GE" if group:
                self._close_set()
                group.stated_count = segment[1]
                group.errors += ["4"] * (not same_number(segment[2], group.control))
                group.errors += ["5"] * (not same_number(segment[1], str(len(group.sets))))
                self._group = None
            case "ST" if group:
                self._begin_set(group, segment, start)
            case "SE" if current:
                current.errors += ["3"] * (segment[2] != current.control)
                current.errors += ["4"] * (not same_number(segment[1], str(self._count)))
                current.end, self._set = end, None
            case "AK1" if current:
                self._answered = segment[1], segment[2]
            case "AK9" if group and current:
                group.answers.append((*self._answered, segment[1]))
            case _:
                return segment[0] == "TA1" and group is None
        return True

    def _begin_set(self, group: Group, segment: Segment, start: int) -> None:
        self._close_set()
        if (sets := self._sets + 1) > _MOST_SETS:
            raise NotX12(f"an interchange has more than the limit of {_MOST_SETS:,} transaction sets")
        self._set, self._count, self._sets = TransactionSet(segment[1][:9], segment[2][:20], start), 1, sets
        group.sets.append(self._set)
        self._set.errors += ["6"] * (not re.fullmatch(r"[0-9]{3}", segment[1]))
        self._set.errors += ["7"] * (not 4 <= len(segment[2]) <= 9)
        self._set.errors += ["23"] * (segment[2] in self._controls)
        self._controls.add(segment[2])

    def _close_set(self) -> None:
        if self._set:
            self._set.errors.append("2")
        self._set = None

    def _close_group(self) -> None:
        self._close_set()
        if self._group:
            self._group.errors.append("3")
        self._group = None

    def _end(self, trailer: Segment | None) -> None:
        if trailer is None:
            self._fail("its IEA is missing")
        elif not same_number(trailer[2], self._interchange.control):
            self._fail("the control numbers of its ISA and IEA differ")
        elif not same_number(trailer[1], str(len(self._interchange.groups))):
            self._fail(f"its IEA miscounts its {len(self._interchange.groups)} group(s)")

    def _fail(self, fault: str) -> None:
        self._interchange.fault = self._interchange.fault or f"interchange {self._interchange.control}: {fault}"
