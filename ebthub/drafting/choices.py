"""What the draft has chosen and why, and what it cannot tell."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.shapes import steps
from ebthub.drafting.fields import Field, Tree

_MOST_LISTED = 25


class Choice(NamedTuple):
    value: Any
    why: str
    # False only where the operator said so, the schema leaves no other way, or two samples agree on it.
    is_guess: bool = True


Table = dict[str, Choice]


class Scored(NamedTuple):
    score: float
    field: Field
    why: str
    is_confirmed: bool = False


class Undecided(HubError):
    def __init__(self, what: str, key: str, form: str, candidates: Iterable[object]) -> None:
        listed = [f"\n    {each}" for each in candidates]
        more = f"\n    and {len(listed) - _MOST_LISTED} more" if listed[_MOST_LISTED:] else ""
        among = f" The candidates are:{''.join(listed[:_MOST_LISTED])}{more}" if listed else ""
        super().__init__(f"{what} cannot be told. Settle it with --choose {key}={form}.{among}")


class Chooser:
    """Takes what the operator has settled, as KEY or as ROOT.KEY."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = given
        self.unused = set(given)
        self._asked: set[str] = set()
        self.notes: list[str] = []

    def text(self, key: str, root: str = "") -> str | None:
        name = next((each for each in (f"{root}.{key}", key) if each in self._given), None)
        self.unused.discard(name or "")
        return None if name is None else self._given[name]

    def fields(self, key: str, tree: Tree) -> list[Field] | None:
        """Those at the paths that the operator gave, if this root has them."""
        name = next((each for each in (f"{tree.root}.{key}", key) if each in self._given), None)
        if name is None:
            return None
        self._asked.add(name)
        found = [tree.field(steps(path.strip())) for path in self._given[name].split(",") if path.strip()]
        if None in found:
            return None
        self.unused.discard(name)
        return [each for each in found if each]

    def require(self, key: str, tree: Tree, scored: Iterable[Scored], others: Iterable[Field]) -> Scored:
        """The best, unless one with other values is nearly as good. `others` are listed if none is any good."""
        if given := self.fields(key, tree):
            return Scored(0, given[0], "you chose it", is_confirmed=True)
        ranked = sorted(scored, key=lambda each: -each.score)
        close = [each.field for each in ranked if each.score > ranked[0].score - 1]
        if close and all(each.texts == close[0].texts != [] for each in close[1:]):
            return ranked[0]
        what = f"The {key.removeprefix('acknowledgement.').replace('_', ' ')} of {tree.root}"
        raise Undecided(what, key, "PATH", close or sorted(others, key=lambda each: not each.is_an_id))

    def pick(self, key: str, tree: Tree, scored: Iterable[Scored]) -> Scored | None:
        """For a key that a set can do without."""
        scored = list(scored)
        try:
            return self.require(key, tree, scored, ())
        except Undecided as error:
            self.notes += [f"{error}\n  It has been left out."] if scored else []
            return None

    def require_used(self) -> None:
        if name := min(self.unused, default=None):
            cause = "no root has that path. Give it from the root down, without the root's own name"
            raise HubError(f"--choose {one_line(name)}: {cause if name in self._asked else 'there is no such key'}")


def weigh(field: Field, signs: Mapping[str, float], against: float = 0, *, is_confirmed: bool = False) -> Scored:
    """Each sign has its weight if it holds, and 0 if not. The weightiest ones are given as the reason."""
    held = sorted((sign for sign, weight in signs.items() if weight), key=lambda sign: -signs[sign])
    return Scored(sum(signs.values()) - against, field, ", and ".join(held[:2]), is_confirmed)


def sure(value: Any, why: str = "") -> Choice:
    return Choice(value, why, is_guess=False)


def of(scored: Scored, value: Any = None) -> Choice:
    return Choice(scored.field.text if value is None else value, scored.why, not scored.is_confirmed)
