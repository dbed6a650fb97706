"""Scenarios, read from TOML. A market supplies the kinds of step."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ebthub import config
from ebthub.basics.errors import HubError

BUNDLED = Path(str(resources.files("ebthub") / "certification"))


class Incident(HubError):
    """The hub under test did not do what was expected. The message says what it did."""


class NeedsPerson(HubError):
    """The runner cannot see whether it happened."""


class NotApplicable(HubError):
    """The market's documents cannot express this step, so no hub could be tested on it."""


class CannotRun(HubError):
    """The step applies, and the lack is on our side."""


class Step(config.Section):
    """One kind of step is one subclass, whose fields are what a scenario may say of it."""

    do: str
    # The name of its time limit, in timelines.toml.
    within: str = "answer"

    def expected(self, session: Any) -> str:
        raise NotImplementedError

    def perform(self, session: Any, deadline: float) -> str:
        """Returns what was observed. `deadline` is by time.monotonic."""
        raise NotImplementedError


@dataclass(frozen=True)
class Scenario:
    id: str
    title: str
    group: str
    steps: Sequence[Step]
    last: bool = False


class _Entry(config.Section):
    id: str = Field(pattern=r"^[\w{}.-]+$")
    title: str
    # "whole" is for just those types whose documents are accepted or rejected only whole.
    for_each_type: bool | Literal["whole"] = False
    last: bool = False
    steps: list[dict[str, Any]] = Field(min_length=1)


class _File(config.Section):
    group: str
    scenario: list[_Entry]


def load(
    folders: Iterable[Path],
    kinds: Mapping[str, type[Step]],
    types: Sequence[str],
    limits: Mapping[str, float],
    whole: Sequence[str] = (),
) -> list[Scenario]:
    found: dict[str, Scenario] = {}
    for folder in folders:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".toml")
        if not paths:
            raise HubError(f"{folder} holds no .toml file of scenarios")
        for path in paths:
            for scenario in _read(path, kinds, types, whole):
                if found.setdefault(scenario.id, scenario) is not scenario:
                    raise HubError(f"{path}: there is already a scenario {scenario.id}")
                if unknown := {step.within for step in scenario.steps} - limits.keys():
                    raise HubError(f"{path}: {scenario.id}: there is no time limit named {unknown.pop()}")
    return list(found.values())


def timelines(changes: Iterable[str] = ()) -> dict[str, float]:
    """The time limits, with NAME=SECONDS changes."""
    limits = {name: float(value) for name, value in config.read_toml(BUNDLED / "timelines.toml").items()}
    longest_gap = limits["poll_gap"]
    for change in changes:
        name, _, text = change.partition("=")
        if name not in limits or not text.replace(".", "", 1).isdecimal():
            raise HubError(f"write a time limit as NAME=SECONDS, where NAME is one of {', '.join(limits)}")
        limits[name] = float(text)
    if limits["poll_gap"] > longest_gap:
        raise HubError("poll_gap is the standard's rule; it can be made stricter, but not looser")
    return limits


def _read(
    path: Path, kinds: Mapping[str, type[Step]], types: Sequence[str], whole: Sequence[str]
) -> Iterator[Scenario]:
    file = config.validated(_File, config.read_toml(path), path)
    for entry in file.scenario:
        for kind in {True: types, "whole": whole, False: [""]}[entry.for_each_type]:
            name, steps = entry.id.replace("{type}", kind), []
            for number, values in enumerate(entry.steps, 1):
                origin = f"{path}: {name}, step {number}"
                if str(values.get("do")) not in kinds:
                    raise HubError(f"{origin}: do must be one of {', '.join(kinds)}")
                filled = {key: kind if value == "{type}" else value for key, value in values.items()}
                steps.append(config.validated(kinds[values["do"]], filled, origin))
            yield Scenario(name, entry.title.replace("{type}", kind), file.group, steps, entry.last)
