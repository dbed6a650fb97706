"""The suite must be able to fail: each planted fault is caught, by the scenario meant for it."""

import pytest

from ebthub.certify import runner, scenarios, suites
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.parties import links, parties, registration
from ebthub.core.parties.registration import Particulars
from ebthub.markets.ontario.trials import pair
from ebthub.markets.ontario.trials.certification import OntarioSuite
from ebthub.markets.ontario.trials.session import OntarioSession
from ebthub.sandbox.hubs import Sandbox
from tests.certify import faulty

FAULTS = [
    (faulty.AcceptsAnyPassword, "invalid-password", "it answered 200"),
    (faulty.WrongStatusCode, "invalid-uri", "it answered 400"),
    (faulty.ErrorsAsHtml, "invalid-doc-id", "not Response XML"),
    (faulty.SpeaksHttp10, "invalid-http-version", "it answered 200"),
    (faulty.ClosesInSilence, "time-out", "no HTTP answer"),
    (faulty.SwallowsUploads, "unencrypted", "it answered 200"),
    (faulty.SwallowsUploads, "bad-signature", "none came"),
    (faulty.HidesItsTestParticipants, "routeinfo-content", "TEST-RETAILER is not listed"),
    (faulty.AllowsOldTls, "tls-obsolete", "it agreed to TLSv1.1"),
    (faulty.WrongCertificate, "tls", "certificate is not accepted"),
    (faulty.SendsNoAcknowledgement, "valid-upload", "no acknowledgement came"),
    (faulty.WrongAcknowledgementType, "mailbox", "it answered Accept"),
    (faulty.BlamesTheWrongTransaction, "invalid-Usage", "where the invalid ones are"),
    (faulty.InvalidAcknowledgement, "valid-upload", "is invalid"),
    (faulty.ForwardsBadTransactions, "invalid-Usage", "it also has T-"),
    (faulty.MergesDocuments, "no-merging", "it also has T-"),
    (faulty.AltersContent, "valid-Usage", "content was altered"),
    (faulty.EncryptsForTheWrongKey, "keys", "which is not ours"),
    (faulty.SignsWithTheWrongKey, "keys", "not registered"),
]


@pytest.fixture(scope="module")
def stage(tmp_path_factory, key_maker, gpg):
    made, make = [], key_maker()
    with Sandbox(tmp_path_factory.mktemp("box"), lambda name: made.append(make(name)) or made[-1]) as box:
        hubs = pair.arrange(box)
        their_key, own_key = made
        for key in made:
            gpg.learn(key)
        proxy = faulty.Proxy(hubs.under_test, gpg, own_key, their_key, make("stranger"))
        box.closing.callback(proxy.close)
        proxy.other_certificate = hubs.certifying.certificate, hubs.certifying.home / "tls/key.pem"
        registration.edit(hubs.certifying.hub, "tester", None, "HUB-B", Particulars(url=proxy.url))
        with hubs.certifying.hub.read() as tx:
            proxy.password = links.of(tx, parties.get(tx, "HUB-B")).password
        box.start(hubs.certifying, hubs.under_test)
        workspace, suite = box.closing.enter_context(private_workspace(hubs.certifying.hub)), OntarioSuite(None)

        def run(fault, *only, changes=()):
            limits = scenarios.timelines([*suites.SELF_LIMITS, *changes])
            session = OntarioSession(workspace, suite.sampler, hubs.target, limits, hubs.mail)
            # The last fault's mail is collected before this fault can alter it.
            session.note_leftovers()
            for inbox in session.inboxes.values():
                inbox.refresh()
            session.probe.versions.clear()
            proxy.fault = fault(proxy)
            try:
                return runner.run(runner.Plan("test", suite.load([], limits), 1, only), session, "HUB-A")
            finally:
                proxy.fault = faulty.Sound(proxy)

        run.hubs = hubs
        yield run


def failure(report):
    assert report.result == "failed"
    return next(step.observed for scenario in report.scenarios for step in scenario.steps if step.result == "failed")


def test_the_same_scenarios_pass_through_a_proxy_that_reseals_and_does_no_harm(stage):
    report = stage(faulty.Rewriting, "polling", *(scenario for _, scenario, _ in FAULTS))
    assert [step for scenario in report.scenarios for step in scenario.steps if step.result != "passed"] == []
    assert report.result == "incomplete"


@pytest.mark.parametrize(("fault", "scenario", "observed"), FAULTS, ids=lambda value: getattr(value, "__name__", value))
def test_a_planted_fault_is_caught(stage, fault, scenario, observed):
    # What never comes is waited for only briefly.
    changes = ["email=1", "acknowledgement=2"] if observed.endswith("came") else []
    assert observed in failure(stage(fault, scenario, changes=changes))


def test_a_change_of_version_is_an_incident(stage):
    report = stage(faulty.ChangesVersion, "valid-directory")
    assert (report.scenarios[0].result, report.result) == ("passed", "failed")


def test_a_hub_that_polls_too_rarely_is_caught(stage):
    under_test = stage.hubs.under_test
    under_test.stop()
    under_test.launch({"EBTHUB_PEERS__PULL_INTERVAL": "840"}).await_listening()
    try:
        assert "the longest gap was" in failure(stage(faulty.Sound, "polling", changes=["poll_gap=2"]))
    finally:
        under_test.stop()
        under_test.start()
