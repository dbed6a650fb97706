"""Read ISA, GS and ST envelopes, with their counts and control numbers. Each ISA gives its own delimiters."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line

# In place of a functional id, for what a TA1 answers.
INTERCHANGE = "ISA"

# Around an interchange: byte-order marks, padding, and a transfer's end marks.
_GAP = re.compile(rb"(?:\xef\xbb\xbf|[\x00-\x20\x7f\xff])*")
_OTHER_FORMS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "saved as UTF-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, b"I\0S\0", b"\0I\0S"): "saved as UTF-16",
    ("ISA".encode("cp037"),): "saved as EBCDIC",
    (b"PK\3\4", b"\x1f\x8b"): "compressed",
    (b"-----BEGIN PGP",): "still in an OpenPGP wrapping",
}
_WIDE_CHARACTER = rb"[\xc2-\xef][\x80-\xbf]"
_AFTER_ISA = re.compile(rb" *([\r\n]*)(.?)([\r\n]*)", re.S)
_BINARY = re.compile(rb"\s*(?:BIN|BDS.\w{3}).(\d{1,15}).", re.S)
_ENVELOPE = frozenset(("ISA", "IEA", "GS", "GE", "ST", "SE", "AK1", "AK9"))
_STATUSES = {"A": "accepted", "E": "accepted with errors", "P": "partly accepted", **dict.fromkeys("RMWX", "rejected")}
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


@dataclass(frozen=True, slots=True)
class Answer:
    """What a 997 or a 999 says of a group, or a TA1 of an interchange. It is fit to be stored and shown."""

    kind: str
    control: str
    status: str
    note: str = ""

    @classmethod
    def of(cls, kind: str, control: str, status: str, note: str = "") -> "Answer":
        return cls(*(one_line(each, 20) for each in (kind.upper(), control, status[:1].upper() or "?", note)))

    @property
    def accepts(self) -> bool:
        return self.status in ("A", "E")

    def __str__(self) -> str:
        what = "interchange" if self.kind == INTERCHANGE else f"group {self.kind}"
        said = _STATUSES.get(self.status, f"has the unknown status {self.status}")
        return f"{what} {self.control} {said}" + (f" (TA1 note code {self.note})" if self.note else "")


@dataclass(slots=True)
class TransactionSet:
    kind: str
    control: str
    start: int
    end: int = 0
    # AK5 codes.
    errors: list[str] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)


@dataclass
class Group:
    header: Segment
    sets: list[TransactionSet] = field(default_factory=list)
    stated_count: str = ""
    # AK9 codes.
    errors: list[str] = field(default_factory=list)

    @property
    def is_acknowledgement(self) -> bool:
        return self.header[1].upper() == "FA" or any(each.kind in ("997", "999") for each in self.sets)

    @property
    def control(self) -> str:
        return self.header[6]


@dataclass
class Interchange:
    header: Segment
    delimiters: Delimiters
    groups: list[Group] = field(default_factory=list)
    # Its segments outside any group: ISB, ISE, TA1 and TA3.
    extras: list[Segment] = field(default_factory=list)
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

    @property
    def ta1s(self) -> list[Answer]:
        """Those that may be believed."""
        found = () if self.fault else (each + [""] * 5 for each in self.extras if each[0] == "TA1")
        return [Answer.of(INTERCHANGE, each[1], each[4], each[5]) for each in found]

    def answers(self) -> list[Answer]:
        return self.ta1s + [answer for group in self.groups for each in self.accepted(group) for answer in each.answers]


def looks_like(head: bytes) -> bool:
    """Also in a form that `read` refuses, so that it is `read` that says why."""
    marked = re.match(rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff|[\x01-\x20])*ISA[^\w\s,]", head.replace(b"\0", b""), re.I)
    return bool(marked) or head.startswith("ISA".encode("cp037"))


def read(data: bytes) -> list[Interchange]:
    for marks, form in _OTHER_FORMS.items():
        if data.startswith(marks):
            raise NotX12(f"the file is {form}; X12 must be plain ASCII or UTF-8")
    found: list[Interchange] = []
    if (at := _skip(data, 0)) == len(data):
        raise NotX12("the file is empty")
    while at < len(data):
        interchange, at = _header(data, at, len(found) + 1)
        at = _skip(data, _Body(interchange).read(data, at))
        while data.startswith(interchange.delimiters.terminator.encode("latin-1"), at):
            at = _skip(data, at + 1)
        found.append(interchange)
    return found


def same_number(one: str, other: str) -> bool:
    return one.strip().lstrip("0") == other.strip().lstrip("0")


def _skip(data: bytes, at: int) -> int:
    return _GAP.match(data, at).end()  # type: ignore[union-attr]


def _header(data: bytes, at: int, number: int) -> tuple[Interchange, int]:
    tag = data[at : at + _LONGEST_ISA].translate(None, b"\r\n")[:3]
    if tag.upper() != b"ISA":
        place = f"what follows the IEA of interchange {number - 1}" if number > 1 else "the file"
        raise NotX12(f"{place} does not begin with an ISA segment (at byte {at + 1})")
    if tag != b"ISA":
        raise NotX12(f"the segment ids of interchange {number} are in lower case; X12 has them in capitals")
    text = ""
    for end in range(at, min(at + _LONGEST_ISA, len(data))):
        # A file wrapped at 80 columns has a line end inside its ISA.
        text += chr(data[end]).strip("\r\n")
        if len(text) > 4 and text[:-1].count(text[3]) == 16:
            break
    else:
        text = ""
    if re.match(_WIDE_CHARACTER, data[at + 3 : at + 5]) or (text and re.search(_WIDE_CHARACTER, data[end : end + 3])):
        raise NotX12(f"a delimiter in the ISA of interchange {number} takes several bytes, as if converted to UTF-8")
    if not text or _is_data(text[3]):
        raise NotX12(f"the ISA of interchange {number} is cut short, or lacks some of its 16 elements")
    header = text.split(text[3])
    if len(header) != 17 or not re.fullmatch(r"[0-9]{1,9}", header[13].strip(" ")):
        raise NotX12(f"the ISA of interchange {number} has no valid control number as the 13th of 16 elements")
    header[13] = header[13].strip(" ")
    after = _AFTER_ISA.match(data, end + 1)
    assert after is not None
    before, mark, suffix = (each.decode("latin-1") for each in after.groups())
    if before and (_is_data(mark) or mark in ("", " ")):
        delimiters, end = Delimiters(text[3], before[0], before[1:2]), after.end(1)
    elif mark and not _is_data(mark) and mark not in (text[3], text[-1]):
        delimiters, end = Delimiters(text[3], mark, suffix[:2]), after.end(2)
    else:
        raise NotX12(
            f"the ISA of interchange {number} must end in a component separator and a segment terminator that differ"
        )
    for position, width in _MIRRORED_WIDTHS.items():
        if len(header[position].rstrip(" ")) > width:
            raise NotX12(f"ISA{position:02} of interchange {number} is longer than {width} character(s)")
        header[position] = header[position][:width]
    return Interchange(header, delimiters), end


def _is_data(character: str) -> bool:
    return character.isascii() and character.isalnum()


def _segments(data: bytes, at: int, delimiters: Delimiters) -> Iterator[tuple[str, int, int]]:
    terminator = delimiters.terminator.encode("latin-1")
    while at < len(data):
        end = data.find(terminator, at) + 1 or len(data) + 1
        if text := data[at : end - 1].translate(None, b"\r\n").strip(b" \t\x00\x1a").decode("latin-1"):
            if text.startswith(("BIN", "BDS")) and (binary := _BINARY.match(data, at, end)):
                # It states the length of its data, which may hold terminators.
                end = data.find(terminator, binary.end() + int(binary[1])) + 1 or len(data) + 1
            elif text.startswith("IEA") and (following := data.find(b"ISA", at, end)) > 0:
                # Files that were joined, each without its last terminator.
                text, end = text.partition("ISA")[0].rstrip(), following
            yield text, at, min(end, len(data))
        at = end


class _Body:
    def __init__(self, interchange: Interchange) -> None:
        self._interchange = interchange
        self._group: Group | None = None
        self._set: TransactionSet | None = None
        self._controls: set[str] = set()
        self._count = self._sets = 0
        self._answered: tuple[str, str] | None = None

    def read(self, data: bytes, at: int) -> int:
        """Returns where the interchange ends."""
        interchange = self._interchange
        for number, (text, start, end) in enumerate(_segments(data, at, interchange.delimiters), 2):
            tag = text.partition(interchange.delimiters.element)[0]
            self._count += 1
            if tag not in _ENVELOPE and self._set:
                continue
            segment = [each.strip(" ") for each in text.split(interchange.delimiters.element, 9)]
            if tag in ("ISB", "ISE", "TA1", "TA3") and self._group is None:
                self._take_extra(segment, number)
                continue
            segment += [""] * 9
            if tag in ("ISA", "IEA"):
                self._close_group()
                self._end(segment if tag == "IEA" else None)
                return end if tag == "IEA" else start
            if not self._take(segment, start, end):
                # Only what looks like an id is quoted: anything else may be a consumer's data.
                named = f" ({tag})" if re.fullmatch(r"[A-Za-z][A-Za-z0-9]{1,2}", tag) else ""
                self._fail(f"segment {number}{named} is outside any {'transaction set' if self._group else 'group'}")
        self._close_group()
        self._end(None)
        return len(data)

    def _take_extra(self, segment: Segment, number: int) -> None:
        self._interchange.extras.append(segment)
        if segment[0] == "TA1" and "".join(segment[4:5]).upper() not in ("A", "E", "R"):
            self._fail(f"segment {number} is a TA1 whose fourth element is not A, E or R")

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
                self._answered = segment[1][:2], segment[2]
            case "AK9" if current:
                current.answers += [Answer.of(*self._answered, segment[1])] if self._answered else []
                self._answered = None
            case _:
                return False
        return True

    def _begin_set(self, group: Group, segment: Segment, start: int) -> None:
        self._close_set()
        if (sets := self._sets + 1) > _MOST_SETS:
            raise NotX12(f"an interchange has more than the limit of {_MOST_SETS:,} transaction sets")
        self._set, self._count, self._sets = TransactionSet(segment[1][:9], segment[2][:20], start), 1, sets
        self._answered = None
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
        elif not self._interchange.groups and self._interchange.ta1s and same_number(trailer[1], "1"):
            # Some translators count their TA1 as if it were a group.
            return
        elif not same_number(trailer[1], str(len(self._interchange.groups))):
            self._fail(f"its IEA miscounts its {len(self._interchange.groups)} group(s)")

    def _fail(self, fault: str) -> None:
        self._interchange.fault = self._interchange.fault or f"interchange {self._interchange.control}: {fault}"
