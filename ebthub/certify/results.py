"""What a run found. This is also the JSON report."""

from collections import Counter
from enum import StrEnum

from pydantic import BaseModel, computed_field


class Result(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNCONFIRMED = "needs confirmation"
    NOT_RUN = "not run"
    NOT_APPLICABLE = "not applicable"
    # Of a whole run only: nothing failed, and yet it is no pass.
    INCOMPLETE = "incomplete"


class StepResult(BaseModel):
    action: str
    expected: str
    observed: str = ""
    result: Result = Result.NOT_RUN
    seconds: float = 0
    limit: float


class ScenarioResult(BaseModel):
    id: str
    title: str
    group: str
    result: Result
    seconds: float
    steps: list[StepResult]


class Report(BaseModel):
    standard: str
    certifying_hub: str
    hub_under_test: str
    url: str
    # As its operator declared it, and as it named itself.
    declared_version: str
    versions_seen: list[str]
    runner: str
    seed: int
    started: str
    seconds: float
    timelines: dict[str, float]
    suite_size: int
    incidents: list[str]
    scenarios: list[ScenarioResult]
    self_test: bool = False

    @computed_field  # type: ignore[prop-decorator]
    @property
    def counts(self) -> dict[Result, int]:
        return dict(Counter(scenario.result for scenario in self.scenarios))

    @computed_field  # type: ignore[prop-decorator]
    @property
    def result(self) -> Result:
        if self.incidents or Result.FAILED in self.counts:
            return Result.FAILED
        settled = self.counts.get(Result.PASSED, 0) + self.counts.get(Result.NOT_APPLICABLE, 0)
        return Result.PASSED if settled == self.suite_size else Result.INCOMPLETE

    @property
    def summary(self) -> str:
        tally = ", ".join(f"{count} {result}" for result, count in self.counts.items())
        return f"{len(self.scenarios)} of the suite's {self.suite_size} scenarios: {tally}."
