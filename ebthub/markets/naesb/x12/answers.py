"""What a file's envelopes earn: a verdict, a 997, and the part of the file that may go on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from ebthub.basics.verdicts import Verdict
from ebthub.markets.naesb.x12.envelopes import Group, Interchange, Segment

SET_ERRORS = {
    "2": "its SE is missing",
    "3": "the control numbers of its ST and SE differ",
    "4": "its SE miscounts its segments",
    "6": "its identifier is missing or invalid",
    "7": "its control number is missing or invalid",
    "23": "its control number is used twice in its group",
}
GROUP_ERRORS = {
    "3": "its GE is missing",
    "4": "the control numbers of its GS and GE differ",
    "5": "its GE miscounts its transaction sets",
    "6": "its control number is invalid",
}


def faults(interchanges: Sequence[Interchange]) -> Iterator[str]:
    for interchange in interchanges:
        yield from filter(None, [interchange.fault])
        for number, group in enumerate(interchange.groups, 1):
            yield from (f"group {number}: {GROUP_ERRORS[code]}" for code in group.errors)
            for position, each in enumerate(group.sets, 1):
                yield from (f"group {number}, transaction set {position}: {SET_ERRORS[code]}" for code in each.errors)


def verdict(interchanges: Sequence[Interchange]) -> Verdict:
    if next(faults(interchanges), None) is None:
        return Verdict.ACCEPT
    kept = any(each.ta1s or any(map(each.accepted, each.groups)) for each in interchanges)
    return Verdict.PARTIAL if kept else Verdict.REJECT


def untold(interchanges: Sequence[Interchange]) -> str | None:
    """The first fault that no 997 can tell of: one in the outer envelope, or in an acknowledgement."""
    parts = (replace(each, groups=[g for g in each.groups if g.is_acknowledgement]) for each in interchanges)
    for part in parts:
        if fault := next(faults([part]), None):
            return part.fault or f"interchange {part.control}, among its acknowledgements, {fault}"
    return None


def numbers_needed(interchanges: Sequence[Interchange]) -> int:
    return sum(len(_answerable(each)) for each in interchanges)


def write_997(interchanges: Sequence[Interchange], numbers: Iterator[int], now: datetime) -> bytes:
    """One interchange for each that came, mirroring its delimiters, qualifiers, version and test flag."""
    written: list[bytes] = []
    for interchange in interchanges:
        groups = [(group, next(numbers)) for group in _answerable(interchange)]
        if not groups:
            continue
        isa, control = interchange.header, f"{groups[0][1]:09}"
        segments = [isa_segment(isa[7:9], isa[5:7], now, isa[11:13], control, isa[15:])]
        for group, number in groups:
            segments += _group(interchange, group, str(number), now)
        segments.append(["IEA", str(len(groups)), control])
        written += map(interchange.delimiters.join, segments)
    return b"".join(written)


def isa_segment(
    sender: Sequence[str],
    receiver: Sequence[str],
    now: datetime,
    version: Sequence[str],
    control: str,
    last: Sequence[str],
) -> list[str]:
    """A party is its qualifier and its id. `version` is ISA11 and ISA12, and `last` is ISA15 and ISA16."""
    parties = [each for qualifier, name in (sender, receiver) for each in (qualifier.ljust(2), name.ljust(15))]
    return ["ISA", *("00", " " * 10) * 2, *parties, f"{now:%y%m%d}", f"{now:%H%M}", *version, control, "0", *last]


def accepted_part(data: bytes, interchanges: Sequence[Interchange]) -> Iterator[bytes]:
    """The sets that the 997 accepts, in their envelopes, counted anew. The sender will send the others again."""
    for interchange in interchanges:
        join = interchange.delimiters.join
        kept = [(group, sets) for group in interchange.groups if (sets := interchange.accepted(group))]
        if not (kept or interchange.ta1s):
            continue
        yield from map(join, (interchange.header, *interchange.extras))
        for group, sets in kept:
            yield join(group.header)
            yield from (
                data[each.start : each.end].lstrip(b"\r\n") + interchange.delimiters.suffix.encode() for each in sets
            )
            yield join(["GE", str(len(sets)), group.control])
        yield join(["IEA", str(len(kept)), interchange.control])


def _answerable(interchange: Interchange) -> list[Group]:
    return [group for group in interchange.groups if not group.is_acknowledgement]


def _group(interchange: Interchange, group: Group, number: str, now: datetime) -> list[Segment]:
    gs, accepted, received = group.header, len(interchange.accepted(group)), len(group.sets)
    whole_is_rejected = bool(interchange.fault or group.errors)
    body = [["ST", "997", "0001"], ["AK1", gs[1], group.control]]
    for each in group.sets:
        # A sound set in a rejected group is not listed: "A" would say that it had gone on.
        if each.errors or not whole_is_rejected:
            body += [
                ["AK2", each.kind or "000", each.control or "0000"],
                ["AK5", "R" if each.errors else "A", *each.errors[:5]],
            ]
    status = "R" if whole_is_rejected or (received and not accepted) else "A" if accepted == received else "P"
    stated = (
        str(int(group.stated_count))
        if group.stated_count.isascii() and group.stated_count.isdecimal() and len(group.stated_count) <= 6
        else str(received)
    )
    body.append(["AK9", status, stated, str(received), str(accepted), *group.errors])
    # Years have had four digits since version 4010.
    date = f"{now:%Y%m%d}" if gs[8][:6] >= "004010" else f"{now:%y%m%d}"
    header = ["GS", "FA", gs[3], gs[2], date, f"{now:%H%M}", number, gs[7], gs[8][:6]]
    return [header, *body, ["SE", str(len(body) + 1), "0001"], ["GE", "1", number]]
