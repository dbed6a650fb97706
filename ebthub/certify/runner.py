"""Run scenarios in an order that the seed decides, each step against its time limit."""

import random
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from ebthub import __version__
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.certify.results import Report, Result, ScenarioResult, StepResult
from ebthub.certify.scenarios import CannotRun, NeedsPerson, NotApplicable, Scenario, Step
from ebthub.certify.session import Session

# A step that waits takes its last look at the deadline, and that look takes time too.
LAST_LOOK = 5
_RESULTS: dict[type, Result] = {
    NeedsPerson: Result.UNCONFIRMED,
    NotApplicable: Result.NOT_APPLICABLE,
    CannotRun: Result.NOT_RUN,
}
# A scenario has the first of these that any of its steps has.
_GRAVEST_FIRST = (Result.FAILED, Result.NOT_RUN, Result.UNCONFIRMED, Result.PASSED, Result.NOT_APPLICABLE)


@dataclass(frozen=True)
class Plan:
    standard: str
    suite: Sequence[Scenario]
    seed: int
    only: Collection[str] = ()
    fail_fast: bool = False

    def order(self) -> list[Scenario]:
        if unknown := set(self.only) - {scenario.id for scenario in self.suite}:
            raise HubError(f"there is no scenario {unknown.pop()}; `ebthub certify list` shows them")
        shuffled = random.Random(self.seed).sample(list(self.suite), len(self.suite))
        return sorted((each for each in shuffled if not self.only or each.id in self.only), key=lambda each: each.last)


def run(
    plan: Plan,
    session: Session,
    certifying: str,
    declared_version: str = "",
    done: Callable[[ScenarioResult], object] = id,
) -> Report:
    began, results, stopped = time.monotonic(), [], False
    for scenario in plan.order():
        session.begin(random.Random(f"{plan.seed} {scenario.id}"))
        results.append(result := _scenario(scenario, session, skip=stopped))
        stopped |= plan.fail_fast and result.result is Result.FAILED
        done(result)
    versions = [_safe(version, session) for version in session.probe.versions]
    return Report(
        standard=plan.standard,
        certifying_hub=certifying,
        hub_under_test=session.name,
        url=session.probe.url,
        declared_version=declared_version,
        versions_seen=versions,
        runner=f"ebthub {__version__}",
        seed=plan.seed,
        started=stamp(session.started_at),
        seconds=round(time.monotonic() - began, 1),
        timelines=dict(session.limits),
        suite_size=len(plan.suite),
        incidents=[f"Its software changed during the run: {', then '.join(versions)}."] if len(versions) > 1 else [],
        scenarios=results,
    )


def _scenario(scenario: Scenario, session: Session, *, skip: bool) -> ScenarioResult:
    steps = []
    for step in scenario.steps:
        record = StepResult(action=step.do, expected=step.expected(session), limit=session.limits[step.within])
        if not skip:
            _perform(step, session, record)
        skip |= record.result is Result.FAILED
        steps.append(record)
    results = {step.result for step in steps}
    result = next(each for each in _GRAVEST_FIRST if each in results)
    seconds = round(sum(step.seconds for step in steps), 3)
    return ScenarioResult(
        id=scenario.id, title=scenario.title, group=scenario.group, result=result, seconds=seconds, steps=steps
    )


def _perform(step: Step, session: Session, record: StepResult) -> None:
    began = time.monotonic()
    try:
        observed, record.result = step.perform(session, began + record.limit), Result.PASSED
    except HubError as error:
        observed, record.result = str(error), _RESULTS.get(type(error), Result.FAILED)
    record.seconds = round(time.monotonic() - began, 3)
    if record.result is Result.PASSED and record.seconds > record.limit + LAST_LOOK:
        observed, record.result = f"{observed}, but too late", Result.FAILED
    record.observed = _safe(observed, session)


def _safe(text: str, session: Session) -> str:
    for secret in session.secrets:
        text = text.replace(secret, "[password]")
    return one_line(text, 600)
