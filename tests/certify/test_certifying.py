import io
import json
import re

import pytest
from lxml import etree, html
from sqlalchemy import update

from ebthub.basics.errors import HubError
from ebthub.certify import runner, scenarios
from ebthub.core.alerts import alerts
from ebthub.core.custody import deadlines, mailboxes, payloads, settling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Upload
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.parties import roster
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario import MARKET, tables
from ebthub.markets.ontario.peers import polls, pulls
from ebthub.markets.ontario.trials import document_steps, pair, trial_parties
from ebthub.markets.ontario.trials.certification import OntarioSuite
from ebthub.markets.ontario.trials.session import OntarioSession
from ebthub.monitor import availability
from ebthub.sandbox.process import free_port, wait_for
from tests.families.abroad import MANY_ROOTS
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RELAY_SET, RETAILER, Answer, document
from tests.support.peer import ScriptedPeer, refresh

EXTRA = """group = "Ours"
[[scenario]]
id = "odd"
title = "<script>alert(1)</script>"
steps = [{ do = "request", type = "Directory", status = 418 }, { do = "connect" }]
"""


def test_two_operators_follow_the_manual(box, tmp_path):
    mail = free_port()
    ours = box.hub("HUB-A", settings={"hub.operator_email": "a@localhost"})
    theirs = box.hub("HUB-B", settings={"smtp.host": "127.0.0.1", "smtp.port": mail})
    (password := tmp_path / "password").write_text("open sesame")
    for local in (ours, theirs):
        ebthub("certify", "prepare", "--home", local.home)
        (tmp_path / f"{local.id}.toml").write_bytes(
            ebthub("access-sheet", "--home", local.home).stdout.replace("\n", "\r\n").encode("utf-16")
        )
    for local, other in ((ours, theirs), (theirs, ours)):
        logins = [
            "--user",
            other.id,
            "--password-file",
            password,
            "--remote-user",
            local.id,
            "--remote-password-file",
            password,
        ]
        ebthub("peer", "add", "--sheet", tmp_path / f"{other.id}.toml", *logins, "--home", local.home)
    ebthub("certify", "admit", "HUB-A", "--password-file", password, "--home", theirs.home)
    command = ["certify", "--peer", "HUB-B", "--password-file", password, "--home", ours.home]
    assert "daemon must be running" in ebthub(*command, code=1).stderr
    box.start(ours, theirs)

    files = {kind: tmp_path / f"report.{kind}" for kind in ("json", "html", "junit")}
    outputs = [each for kind, path in files.items() for each in (f"--{kind}", path)]
    chosen = ["--only", "corrupt", "--only", "invalid-Usage"]

    def results():
        return {scenario["id"]: scenario["result"] for scenario in json.loads(files["json"].read_text())["scenarios"]}

    assert "INCOMPLETE" in ebthub(*command, *chosen, *outputs, "--smtp-listen", f"127.0.0.1:{mail}", code=3).stdout
    assert results() == {"corrupt": "passed", "invalid-Usage": "passed"}

    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "odd.toml").write_text(EXTRA)
    ebthub(*command, *outputs, "--only", "corrupt", "--only", "odd", "--scenarios", tmp_path / "more", code=1)
    assert results() == {"corrupt": "needs confirmation", "odd": "failed"}
    junit = etree.parse(files["junit"]).getroot()
    assert [junit.get(name) for name in ("tests", "failures", "skipped")] == ["2", "1", "1"]
    page = html.parse(files["html"]).getroot()
    assert page.xpath("//script | //link | //*[@src]") == []
    assert all(text in page.text_content() for text in ("<script>alert(1)", "it answered 200", "not run"))
    assert not any("sesame" in path.read_text() for path in files.values())
    with ours.hub.read() as tx:
        assert alerts.listing(tx) == []


def test_what_was_loaded_stays_in_the_mailbox_when_a_route_changes(box):
    hubs, suite = pair.arrange(box), OntarioSuite(None)
    box.start(hubs.certifying)
    hub = hubs.certifying.hub
    with private_workspace(hub) as workspace:
        session = OntarioSession(workspace, suite.sampler, hubs.target, scenarios.timelines(), None)
        for recipient in ("its test distributor", "nobody"):
            document_steps.Load(do="load", name=recipient, recipient=recipient).perform(session, 0)
    box.subscriber(hubs.certifying, RETAILER)

    def reviewed():
        with hub.read() as tx:
            return roster.standing(tx)[1] and [mailboxes.find(tx, each.doc_id) for each in session.documents.values()]

    assert [each.state for each in wait_for("the review of the routes", reviewed)] == ["waiting"] * 2


@pytest.mark.parametrize("place", ["hub mailbox", "subscriber mailbox", "on its way to our daemon"])
def test_a_faulty_document_from_an_earlier_run_does_not_fail_the_next(box, tmp_path, place):
    hubs = pair.arrange(box)
    ours, theirs, account = hubs.certifying, hubs.under_test, hubs.target.subscriber
    theirs.start()
    # After its first poll, our daemon leaves the mailbox to the command.
    ours.launch({"EBTHUB_PEERS__PULL_INTERVAL": "840", "EBTHUB_PEERS__WAIT": "false"}).await_listening()

    def has_polled():
        with ours.hub.read() as tx:
            return availability.serving(tx) and polls.latest(tx, theirs.id, polls.Direction.OURS)

    wait_for("the first poll", has_polled)
    sealed, kept = (payloads.prepare(theirs.hub, io.BytesIO(b"not OpenPGP")) for _ in range(2))
    recipient = account.sender if place == "subscriber mailbox" else ours.id
    left = NewDelivery(recipient, "PIPEDocument", RETAILER, "OLD", sealed)
    outcome = Outcome(MessageState.DELIVERED, Facts("PIPEDocument", RETAILER, None, "OLD"), None, "left", [left])
    with theirs.hub.change() as tx:
        message = settling.originate(tx, Upload(MARKET, hubs.target.test_retailer, kept), outcome)
        doc_id = mailboxes.made_from(tx, message.id)[0].doc_id
    if place == "on its way to our daemon":
        with theirs.hub.change() as tx:
            deadlines.collected(tx, doc_id, lingers=False)
        with ours.hub.change() as tx:
            pulls.note_listed(tx, theirs.id, [Entry(doc_id, "ANOTHER", recipient="PAIR")])
            tx.execute(update(tables.pulls).values(ready_at=tx.now + 600))

    (password := tmp_path / "password").write_text(account.password)
    command = ["certify", "--peer", theirs.id, "--password-file", password, "--only", "keys", "--home", ours.home]
    assert "passed  keys" in ebthub(*command, code=3).stdout
    password.write_text("a wrong one")
    assert "it answered 403 The login was not accepted" in ebthub(*command, code=1).stdout


def test_ids_fit_the_set_and_a_failure_quotes_the_reason(box, tmp_path):
    folder, hubs = MANY_ROOTS.drafted(tmp_path), [box.hub(name, settings={"workers.count": 1}) for name in "AB"]
    box.peer(*hubs)
    for local in hubs:
        ebthub("schemas", "install", folder, "--home", local.home)
        said = ebthub("certify", "prepare", "--home", local.home).stdout
        assert re.search(r"Ready: \d{4} and \d{4}, for documents in many-roots", said)
    (password := tmp_path / "password").write_text("open sesame")
    given = ("--password-file", password, "--schemas", folder)
    ebthub("certify", "admit", "A", *given, "--home", hubs[1].home)
    box.start(*hubs)
    (tmp_path / "more").mkdir()
    steps = '[{ do = "upload", recipient = "nobody" }, { do = "acknowledged", verdict = "Accept" }]'
    (tmp_path / "more/odd.toml").write_text(EXTRA.rpartition("steps")[0] + f"steps = {steps}")
    chosen = ("--scenarios", tmp_path / "more", "--only", "odd", "--only", "valid-upload")
    said = ebthub("certify", "--peer", "B", *given, *chosen, "--home", hubs[0].home, code=1).stdout
    assert "passed  valid-upload" in said
    assert re.search(r"it answered DocReject: line \d+: the Recipient, \d{4}, is unknown", said)


def test_a_test_participant_never_takes_the_id_of_a_peers_subscriber(rig):
    refresh(ScriptedPeer(rig), **{"HUB-A-PRACTICE-DISTRIBUTOR": "good"})
    assert "it is a subscriber of HUB-B" in rig.command("practice", code=1)


def test_polls_that_only_follow_downloads_are_not_counted_as_regular(rig):
    def poll_after(seconds):
        rig.time += seconds
        rig.change(polls.record, "HUB-B", polls.Direction.THEIRS)
        return rig.time

    start = rig.time
    refresh(ScriptedPeer(rig), **{"ED-FAR": "good"})
    regular = [poll_after(1)]
    for wait in (1, 1, 300):
        rig.send(document(recipient="ED-FAR"))
        rig.time += 1
        assert rig.collect_sealed("HUB-B")
        last = poll_after(wait)
    regular += [last, poll_after(1)]
    assert rig.read(polls.regular_since, "HUB-B", start) == regular


def test_the_seed_changes_the_order_and_not_the_number():
    suite = OntarioSuite(None).load([], scenarios.timelines())
    one, again, other = ([each.id for each in runner.Plan("", suite, seed).order()] for seed in (1, 1, 2))
    assert one == again != other
    assert sorted(one) == sorted(other)
    assert one[-1] == other[-1] == "polling"


def test_the_suite_follows_the_schema_set():
    listed = {row["id"] for row in json.loads(ebthub("certify", "list", "--json", "--schemas", RELAY_SET).stdout)}
    assert {"valid-Inscription", "invalid-Releve"} <= listed


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"connect"', '"dance"', "odd, step 2: do must be one of"),
        ("status =", "staus =", "odd, step 1: staus"),
        ('"connect"', '"upload", recipient = "ED-2000-0002"', "recipient: Input should be"),
        ('"connect"', '"connect", within = "ages"', "no time limit named ages"),
        ('"odd"', '"polling"', "already a scenario polling"),
    ],
)
def test_a_faulty_scenario_is_named_before_anything_runs(tmp_path, old, new, cause):
    (tmp_path / "odd.toml").write_text(EXTRA.replace(old, new))
    assert cause in ebthub("certify", "--self", "--scenarios", tmp_path, code=1).stderr


def test_the_polling_rule_cannot_be_loosened():
    with pytest.raises(HubError, match="not looser"):
        scenarios.timelines(["poll_gap=901"])


def test_test_traffic_is_discarded_and_never_reaches_a_real_subscriber(rig):
    peer = ScriptedPeer(rig)
    refresh(peer, FAR="good", TESTER="good")
    trial_parties.mark(rig.hub, "tester", "HUB-B", ["TESTER"])
    account = trial_parties.admit(rig.hub, "tester", "HUB-B", "password").id
    rig.members[account], standard = peer, "HUB-A-TEST-DISTRIBUTOR"

    def fate(uploader, sender, recipient):
        message = rig.send(document(sender=sender, recipient=recipient), uploader)
        return message.state, *Answer(*rig.collect(uploader)).codes

    assert fate(account, account, standard) == fate(RETAILER, RETAILER, standard) == ("discarded",)
    refused = ("rejected", "TestRecipientOnly")
    assert fate(account, account, DISTRIBUTOR) == fate(account, account, "FAR") == refused
    assert fate("HUB-B", "TESTER", DISTRIBUTOR) == fate(RETAILER, RETAILER, account) == refused
    ebthub("peer", "edit", "HUB-B", "--test", "--home", rig.local.home)
    assert fate("HUB-B", "FAR", DISTRIBUTOR) == refused
    assert rig.collect_sealed(standard) == rig.collect_sealed(DISTRIBUTOR) == []


def test_a_sheet_holds_no_secret_and_a_doctored_one_is_refused(rig, tmp_path):
    rig.local.certificate.write_text(rig.local.certificate.read_text() + (rig.local.home / "tls/key.pem").read_text())
    sheet = ebthub("access-sheet", "--home", rig.local.home).stdout
    assert "PRIVATE" not in sheet
    (tmp_path / "sheet.toml").write_text(sheet.replace(rig.key.fingerprint, "A" * 40))
    assert (
        "does not match"
        in ebthub("peer", "add", "--sheet", tmp_path / "sheet.toml", "--home", rig.local.home, code=1).stderr
    )
    assert "Missing --key, --name" in ebthub("peer", "add", "HUB-B", "--home", rig.local.home, code=2).stderr
