"""A text that matches one of XML Schema's regular expressions, with a length that the other facets allow."""

import functools
import math
import random
import re
import string
from collections.abc import Sequence
from typing import NamedTuple

_TOKEN = re.compile(
    r"\\[pP]\{[^}]*\}|\\.|\{[0-9]+(?:,[0-9]*)?\}"
    # A class, and the classes that are subtracted from it.
    r"|(?:\[(?:\\.|[^\\\[\]])*)+\]+|.",
    re.S,
)
_QUANTIFIERS = {"?": (0, 1), "*": (0, math.inf), "+": (1, math.inf)}


class _Piece(NamedTuple):
    # A class of characters, or the branches of a group.
    atom: "str | Sequence[Sequence[_Piece]]"
    least: int = 1
    most: float = 1


def matching(pattern: str, chance: random.Random, shortest: int, longest: float, usual: int) -> str:
    """A try, which the caller must check. Where there is a choice, it is about as long as is `usual`."""
    whole = _Piece(_parsed(pattern))
    low, high = _sizes(whole)
    low, high = max(low, shortest), min(high, longest)
    size = max(low, min(high, chance.randint(usual // 2, usual + usual // 2)))
    return _sequence([whole], int(size), chance)


@functools.lru_cache(maxsize=256)
def _parsed(pattern: str) -> list[list[_Piece]]:
    groups: list[list[list[_Piece]]] = [[[]]]
    for token in _TOKEN.findall(pattern):
        branch = groups[-1][-1]
        if token == "(":
            groups.append([[]])
        elif token == ")" and len(groups) > 1:
            closed = groups.pop()
            groups[-1][-1].append(_Piece(closed))
        elif token == "|":
            groups[-1].append([])
        elif branch and token in _QUANTIFIERS:
            branch[-1] = _Piece(branch[-1].atom, *_QUANTIFIERS[token])
        elif branch and token[0] == "{" and token[1:]:
            low, comma, high = token[1:-1].partition(",")
            branch[-1] = _Piece(branch[-1].atom, int(low), int(high) if high else math.inf if comma else int(low))
        else:
            branch.append(_Piece(token))
    return groups[0]


def _sizes(piece: _Piece) -> tuple[float, float]:
    if isinstance(piece.atom, str):
        return piece.least, piece.most
    lows, highs = zip(*map(_total, piece.atom), strict=True)
    return min(lows) * piece.least, max(highs) and piece.most and max(highs) * piece.most


def _total(pieces: Sequence[_Piece]) -> tuple[float, float]:
    sizes = [_sizes(each) for each in pieces]
    return sum(low for low, _ in sizes), sum(high for _, high in sizes)


def _sequence(pieces: Sequence[_Piece], size: int, chance: random.Random) -> str:
    """Each piece gets a share of `size` that leaves the later ones a length which they can have."""
    text, sizes = "", [_sizes(each) for each in pieces]
    for position, (piece, (low, high)) in enumerate(zip(pieces, sizes, strict=True)):
        left, later = size - len(text), sizes[position + 1 :]
        low = min(high, max(low, left - sum(each[1] for each in later)))
        high = max(low, min(high, left - sum(each[0] for each in later)))
        text += _piece(piece, chance.randint(int(low), int(high)), chance)
    return text


def _piece(piece: _Piece, size: int, chance: random.Random) -> str:
    if isinstance(piece.atom, str):
        return "".join(chance.choices(_members(piece.atom), k=size))
    if (piece.least, piece.most) == (1, 1):
        fitting = [each for each in piece.atom if _total(each)[0] <= size <= _total(each)[1]]
        return _sequence(chance.choice(fitting or piece.atom), size, chance)
    low, high = _sizes(once := _Piece(piece.atom))
    fewest = max(piece.least, math.ceil(size / high) if high else 0, min(size, 1))
    most = max(fewest, min(piece.most, size // max(low, 1)))
    return _sequence([once] * chance.randint(fewest, int(most)), size, chance)


@functools.lru_cache(maxsize=1024)
def _members(atom: str) -> str:
    """The plainest characters of a class."""
    from elementpath.regex import RegexError, translate_pattern

    try:
        is_member = re.compile(translate_pattern(atom, back_references=False, anchors=False)).match
    except (RegexError, re.error):
        return atom[-1]
    for tier in (string.ascii_uppercase + string.digits, string.ascii_lowercase, string.punctuation, " "):
        if found := "".join(filter(is_member, tier)):
            return found
    return "".join(filter(is_member, map(chr, range(0xA1, 0xD800))))[:32] or "?"
