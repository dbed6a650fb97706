"""A report as HTML and as JUnit XML, and the reports that a hub has kept."""

from collections.abc import Sequence
from importlib import resources

import jinja2
from lxml import etree
from sqlalchemy import insert, select

from ebthub.basics.stamps import span
from ebthub.certify.results import Report, Result
from ebthub.core import audit
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import certifications


def as_html(report: Report) -> str:
    source = (resources.files(__package__) / "report.html.j2").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["span"] = span
    return environment.from_string(source).render(report=report)


def as_junit(report: Report) -> bytes:
    skipped = sum(
        report.counts.get(result, 0) for result in (Result.UNCONFIRMED, Result.NOT_RUN, Result.NOT_APPLICABLE)
    )
    counts = {
        "tests": len(report.scenarios) + len(report.incidents),
        "failures": report.counts.get(Result.FAILED, 0) + len(report.incidents),
        "skipped": skipped,
        "time": report.seconds,
    }
    suite = etree.Element(
        "testsuite",
        {name: str(count) for name, count in counts.items()},
        name=f"Certification of {report.hub_under_test}",
    )
    for scenario in report.scenarios:
        case = etree.SubElement(
            suite, "testcase", classname=scenario.group, name=scenario.id, time=str(scenario.seconds)
        )
        if scenario.result is not Result.PASSED:
            step = next(step for step in scenario.steps if step.result is scenario.result)
            tag = "failure" if scenario.result is Result.FAILED else "skipped"
            etree.SubElement(
                case, tag, message=f"{scenario.result}. Expected: {step.expected}. Observed: {step.observed}"
            )
    for incident in report.incidents:
        etree.SubElement(
            etree.SubElement(suite, "testcase", classname="The run", name="one-version"), "failure", message=incident
        )
    return etree.tostring(suite, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def keep(tx: Tx, report: Report) -> None:
    row = {
        "at": tx.now,
        "hub_id": report.hub_under_test,
        "result": report.result,
        "report": report.model_dump(mode="json"),
    }
    tx.execute(insert(certifications), row)
    audit.record(tx, "certification.run", report.hub_under_test, result=report.result, seed=report.seed)


def kept(tx: Tx) -> Sequence[Record]:
    c = certifications.c
    return tx.rows(select(c.id, c.at, c.hub_id, c.result).order_by(c.id.desc()))


def find(tx: Tx, number: int) -> Report | None:
    stored = tx.value(select(certifications.c.report).filter_by(id=number))
    return Report.model_validate(stored) if stored else None
