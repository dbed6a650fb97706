"""Certify another hub, be certified by one, or try the whole procedure on ourselves."""

import secrets
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ebthub.basics.errors import HubError
from ebthub.certify import reports, runner, scenarios, suites
from ebthub.certify.results import Report, Result, ScenarioResult
from ebthub.certify.runner import Plan
from ebthub.certify.session import Session
from ebthub.core.hub import Hub
from ebthub.plugin import market
from ebthub.plugin.command_line import (
    FILE,
    FOLDER,
    actor,
    home_option,
    json_option,
    options,
    password,
    print_rows,
)
from ebthub.sandbox import sandbox

_SUITES = {each.name: suite for each in market.every() if (suite := each.suite())}
_OUTPUT = click.Path(dir_okay=False, writable=True, path_type=Path)
_EXIT_CODES = {Result.PASSED: 0, Result.FAILED: 1, Result.INCOMPLETE: 3}

_suite_options = options(
    click.option("--market", type=click.Choice(list(_SUITES)), default=next(iter(_SUITES)), show_default=True),
    click.option("--scenarios", "folders", type=FOLDER, multiple=True, help="A folder of further scenarios."),
    click.option("--schemas", type=FOLDER, help="The schema set to generate documents from, if not the bundled one."),
)


@click.group(invoke_without_command=True)
@click.option("--self", "itself", is_flag=True, help="Start two hubs on loopback, and have one certify the other.")
@click.option("--peer", metavar="ID", help="The hub to certify, which must be a peer of this one.")
@home_option(required=False)
@click.option("--subscriber", metavar="ID", help="Our subscriber account there, if it is not an ebthub.")
@click.option("--user", help="That account's user, if it is not its id.")
@click.option("--password-file", type=FILE, help="That account's password.")
@click.option("--test-retailer", metavar="ID", help="Its standard test retailer, if it is not an ebthub.")
@click.option("--test-distributor", metavar="ID", help="Its standard test distributor, likewise.")
@click.option(
    "--smtp-listen", metavar="HOST:PORT", help="Receive its e-mails here. Without it, a person must confirm them."
)
@click.option("--declared-version", default="", help="Its software version, for the report.")
@_suite_options
@click.option("--seed", type=int, help="Decides the order and the details; random by default.")
@click.option("--only", multiple=True, metavar="SCENARIO", help="Run just this; may be repeated. Never a pass.")
@click.option("--limit", "limit_changes", multiple=True, metavar="NAME=SECONDS", help="Change a time limit.")
@click.option("--fail-fast", is_flag=True, help="Stop at the first failure.")
@click.option("--html", type=_OUTPUT, help="Write the report here.")
@click.option("--json", "json_file", type=_OUTPUT, help="And as JSON.")
@click.option("--junit", type=_OUTPUT, help="And as JUnit XML.")
@click.pass_context
def certify(context: click.Context, /, **given: Any) -> None:
    """Run the certification test. Exit 0 on a pass, 1 on a failure, 3 if it is incomplete."""
    if context.invoked_subcommand:
        return
    if given["itself"] == bool(given["peer"]) or (given["peer"] and not given["home"]):
        raise click.UsageError("Give --self, or else --peer ID and --home DIR.")
    for name in ("html", "json_file", "junit"):
        if given[name] and not given[name].parent.is_dir():
            raise HubError(f"there is no folder {given[name].parent} to write the report in")
    suite = _SUITES[given["market"]](given["schemas"])
    limits = scenarios.timelines([*(suites.SELF_LIMITS if given["itself"] else ()), *given["limit_changes"]])
    seed = secrets.randbelow(10**6) if given["seed"] is None else given["seed"]
    plan = Plan(suite.standard, suite.load(given["folders"], limits), seed, given["only"], given["fail_fast"])
    click.echo(f"Seed {seed}; {len(plan.order())} scenarios.")

    with ExitStack() as stack:
        hub = stack.enter_context(Hub.open(given["home"])) if given["home"] else None
        if given["peer"] and hub:
            certifying, session = hub.settings.hub.id, suite.against(hub, stack, limits, _access(given), actor())
        else:
            certifying, session = suite.against_ourselves(stack.enter_context(sandbox()), limits)
        report = _run(plan, session, certifying, given["declared_version"])
        report.self_test = given["itself"]
        _write(report, given["html"], given["json_file"], given["junit"])
        if hub:
            with hub.change(actor()) as tx:
                reports.keep(tx, report)
    click.echo("\n".join([*report.incidents, f"{report.result.upper()} in {report.seconds:g} s. {report.summary}"]))
    if report.result is Result.FAILED:
        click.echo(f"To rerun one alone, add: --seed {seed} --only SCENARIO")
    sys.exit(_EXIT_CODES[report.result])


def _access(given: dict[str, Any]) -> suites.Access:
    names = ("peer", "subscriber", "user", "test_retailer", "test_distributor", "smtp_listen")
    ask = partial(password, given["password_file"], "Our subscriber password there", confirm=False)
    return suites.Access(**{name: given[name] for name in names}, ask_password=ask)


def _run(plan: Plan, session: Session, certifying: str, version: str) -> Report:
    console = Console(markup=False, highlight=False, soft_wrap=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("", total=len(plan.order()))

        def done(scenario: ScenarioResult) -> None:
            progress.advance(bar)
            style = {Result.PASSED: "green", Result.FAILED: "red"}.get(scenario.result, "yellow")
            console.print(f"{scenario.result:7} {scenario.id}  ({scenario.seconds:.1f} s)", style=style)
            for step in scenario.steps:
                if step.result in (Result.FAILED, Result.UNCONFIRMED):
                    console.print(f"        expected: {step.expected}\n        observed: {step.observed}")
            left_out = (step for step in scenario.steps if step.result in (Result.NOT_APPLICABLE, Result.NOT_RUN))
            for cause in dict.fromkeys(f"{step.result}: {step.observed}" for step in left_out if step.observed):
                console.print(f"        {cause}")

        return runner.run(plan, session, certifying, version, done)


def _write(report: Report, html: Path | None, json_file: Path | None, junit: Path | None) -> None:
    if html:
        html.write_text(reports.as_html(report), encoding="utf-8")
    if json_file:
        json_file.write_text(report.model_dump_json(indent=2), encoding="utf-8")
    if junit:
        junit.write_bytes(reports.as_junit(report))


@certify.command("list")
@_suite_options
@json_option
def list_all(market: str, folders: tuple[Path, ...], schemas: Path | None, as_json: bool) -> None:
    """List the scenarios."""
    found = _SUITES[market](schemas).load(folders, scenarios.timelines())
    rows = [{"id": each.id, "group": each.group, "title": each.title, "steps": len(each.steps)} for each in found]
    print_rows(rows, ("id", "steps", "title"), as_json, "")


for _each in market.every():
    for _command in _each.certify_commands():
        certify.add_command(_command)
