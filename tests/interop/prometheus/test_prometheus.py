import re
from pathlib import Path

import pytest
import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

from ebthub.sandbox.process import free_port, wait_for
from tests.interop.programs import run
from tests.interop.traffic import settle
from tests.support.documents import ROOT, document
from tests.support.ntp import ntp_server
from tests.support.peer import ScriptedPeer

RULES_FILE, CASES_FILE = ROOT / "etc" / "prometheus-alerts.yml", Path(__file__).with_name("alert-cases.yml")
RULES = [rule for group in yaml.safe_load(RULES_FILE.read_text())["groups"] for rule in group["rules"]]
CASES = yaml.safe_load(CASES_FILE.read_text())["tests"]


@pytest.fixture(scope="module")
def hub_settings():
    with ntp_server() as ntp:
        yield {"console.port": free_port(), "ntp.servers": [ntp.address]}


@pytest.fixture(scope="module")
def exposition(live):
    """From a hub that has something to say in every metric."""
    ScriptedPeer(live)
    live.box.subscriber(live.local, 'ER-"é\\', email="odd@localhost")
    live.upload(document())
    live.upload(document(recipient="ED-0000-0000"))
    live.upload(b"<not well-formed")
    settle(live)

    def scrape():
        with requests.Session() as session:
            session.trust_env = False
            text = session.get(f"http://127.0.0.1:{live.hub.settings.console.port}/metrics", timeout=30).text
        return "ebthub_clock_offset_seconds{" in text and text

    return wait_for("the clock to be measured", scrape)


def series_in(text):
    """The name and the labels of each of the hub's series that an expression mentions."""
    return [
        (name, dict(re.findall(r'(\w+)="([^"]*)"', labels)))
        for name, labels in re.findall(r"(ebthub_\w+)(\{.*?\})?", text)
    ]


@pytest.fixture(scope="module")
def samples(exposition):
    families = list(text_string_to_metric_families(exposition))
    assert [family.name for family in families if not family.samples] == []
    return [sample for family in families for sample in family.samples]


def test_promtool_finds_no_fault_in_the_live_metrics(exposition):
    run("promtool", "check", "metrics", data=exposition.encode())


def test_promtool_finds_no_fault_in_the_rules():
    assert (
        f"SUCCESS: {len(RULES)} rules" in run("promtool", "check", "rules", "--lint-fatal", RULES_FILE).stdout.decode()
    )


def test_each_alert_is_quiet_and_then_fires():
    run("promtool", "test", "rules", CASES_FILE)
    shown = {(each["alertname"], bool(each.get("exp_alerts"))) for case in CASES for each in case["alert_rule_test"]}
    assert shown == {(rule["alert"], fires) for rule in RULES for fires in (False, True)}


def test_every_series_that_a_rule_names_is_live(samples):
    named = [each for rule in RULES for each in series_in(rule["expr"])]
    assert named
    for name, labels in named:
        assert any(sample.name == name and labels.items() <= sample.labels.items() for sample in samples), name


def test_the_cases_feed_the_rules_with_the_labels_that_the_hub_gives(samples):
    fed = [each for case in CASES for given in case["input_series"] for each in series_in(given["series"])]
    assert fed
    assert {(name, *sorted(labels)) for name, labels in fed} <= {(each.name, *sorted(each.labels)) for each in samples}
