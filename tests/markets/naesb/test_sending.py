"""With the clock in hand."""

import base64
import json
import socket

import pytest

from ebthub.basics.stamps import DAY, MINUTE
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, mailboxes, push_queue
from ebthub.core.node import run_once
from ebthub.core.parties import parties
from ebthub.core.work import posting
from ebthub.markets.naesb.transport import sending
from ebthub.markets.naesb.trials.partners import trade
from tests.markets.naesb.files import OURS, THEIRS, interchange, their_997, their_ta1
from tests.markets.naesb.partner import report, said, signed
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.peer import asking_for_a_pause

CONTENT = interchange(OURS, THEIRS)


def push(rig):
    """On a node of its own each time, as after a restart."""
    run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    rig.drain()
    return [said(each) for each in rig.collect(RETAILER, "naesb")]


def upload(rig, content=CONTENT):
    return rig.send(content, RETAILER, "naesb")


def searched(partner, *options):
    return json.loads(ebthub("archive", "search", *options, "--json", *partner.home).stdout)


@pytest.mark.both_databases
def test_tries_go_on_for_30_minutes_and_then_the_file_is_held(rig, partner):
    message, start, told = upload(rig), rig.time, []
    failures = iter([(503, b""), b"<html>no status</html>", report("EEDM999"), (401, b"")] * 9)
    partner.answer = lambda: next(failures)
    while not told:
        told = push(rig)
        last = rig.time
        rig.time += MINUTE * (not told) * (1 if len(partner.posts) < 3 else 5)
    assert 30 * MINUTE <= last - start <= 120 * MINUTE and len(partner.posts) >= 3
    assert len({post["refnum"] for post in partner.posts}) == 1
    assert ([each["outcome"] for each in told], len(rig.read(mailboxes.held))) == (["exchange-failure"], 1)
    assert {mail.address for mail in rig.mails()} == {"utility@localhost", "operator@localhost"}

    (found,) = searched(partner, "--status", "held")
    assert (found["doc_id"], found["fate"], "exchange failure" in found["standing"]) == (message.doc_id, "held", True)

    partner.answer = lambda: report("EEDM121:Duplicate refnum")
    ebthub("requeue", "--held", *partner.home)
    rig.drain()
    assert ([each["outcome"] for each in push(rig)], rig.alerts()) == (["delivered"], [])
    assert (searched(partner, "--status", "held"), searched(partner)[0]["fate"]) == ([], "Accept")


def test_nothing_is_posted_to_a_partner_before_its_retry_after(rig, partner):
    upload(rig)
    agreeing, partner.answer = partner.answer, lambda: asking_for_a_pause(partner.request, 60)
    for seconds in (0, 5, 15, 39):
        rig.time += seconds
        assert (push(rig), len(partner.posts)) == ([], 1)
    rig.time, partner.answer = rig.time + 2, agreeing
    assert [each["outcome"] for each in push(rig)] == ["delivered"]


class Gateway:
    """It refuses a refnum that it has noted. Each step is (whether it notes it, whether it keeps the file, answer)."""

    def __init__(self, partner, *steps):
        self.posts, self.steps, self.noted, self.kept = partner.posts, list(steps), set(), 0
        partner.answer = self.answer

    def answer(self):
        refnum = self.posts[-1]["refnum"]
        notes, keeps, answer = self.steps.pop(0) if self.steps else (True, True, report())
        if refnum in self.noted:
            return answer if answer is None else report("EEDM121:Duplicate refnum")
        self.noted |= {refnum} if notes else set()
        self.kept += keeps
        return answer


def outcome(rig):
    for _ in range(5):
        if told := push(rig):
            return told[0]["outcome"]
        rig.time += MINUTE
    return None


def test_a_file_arrives_once_whatever_became_of_its_first_tries(rig, partner):
    failed, dropped = (True, False, report("EEDM999")), (False, False, None)
    scripts = [
        [failed],
        [failed, dropped],
        [(True, False, (503, b""))],
        *([(True, True, answer)] for answer in (None, (504, b""), b"<html>Thank you</html>")),
    ]
    for control, steps in enumerate(scripts, 1):
        gateway = Gateway(partner, *steps)
        upload(rig, interchange(OURS, THEIRS, control))
        assert (outcome(rig), gateway.kept) == ("delivered", 1), steps


def test_a_try_that_never_connected_cannot_have_arrived(rig, partner):
    url = rig.read(parties.get, THEIRS).options["url"]
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        partner.agree("--url", f"https://127.0.0.1:{unheard.getsockname()[1]}")
        upload(rig)
        push(rig)
    partner.agree("--url", url, "--ca", rig.local.certificate)
    rig.time += MINUTE
    push(rig)
    partner.agree("--ca", partner.folder / "partner.pem")
    rig.time += MINUTE
    gateway = Gateway(partner, (True, False, report("EEDM121")))
    assert (outcome(rig), gateway.kept, len(partner.posts)) == ("delivered", 1, 2)


def test_a_crash_in_flight_is_remembered_through_a_requeue(rig, partner, monkeypatch):
    gateway, message = Gateway(partner), upload(rig)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(posting.Push, "done", lambda *_: 1 / 0)
        push(rig)
    ebthub("requeue", message.doc_id, *partner.home)
    rig.time += MINUTE
    assert (outcome(rig), gateway.kept, len(partner.posts)) == ("delivered", 1, 2)


def test_a_997_that_is_given_again_has_a_refnum_of_its_own(rig, partner):
    gateway = Gateway(partner)
    for _ in range(2):
        partner.hand_in(interchange())
        run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    assert gateway.kept == 2


def test_a_refused_login_is_named_and_shows_while_it_is_retried(rig, partner):
    partner.answer = lambda: (401, b"")
    message = upload(rig)
    push(rig)
    assert "refused our login (401)" in ebthub("trace", message.doc_id, *partner.home).output
    assert (searched(partner, "--market", "NAESB")[0]["fate"], rig.read(push_queue.failing)) == ("sending", 1)


def test_what_the_partner_has_answered_shows_its_answer_and_is_not_posted_again(rig, partner):
    partner.answer = lambda: report("EEDM106:Invalid")
    message = upload(rig)
    push(rig)
    assert searched(partner)[0]["fate"] == "DocReject"
    assert "has answered DocReject" in ebthub("requeue", message.doc_id, *partner.home, code=1).output


def test_a_control_number_used_for_another_file_is_a_warning(rig, partner):
    first, second = upload(rig), upload(rig, CONTENT.replace(b"SAMPLE", b"ANOTHER"))
    assert (first.cause, second.state, first.doc_id in second.cause) == (None, "delivered", True)


@pytest.mark.both_databases
@pytest.mark.parametrize("has_failed", [False, True])
@pytest.mark.parametrize("answers", [1, 2])
def test_a_997_does_not_end_a_waiting_file_that_reuses_the_control_number(rig, partner, has_failed, answers):
    first, takes_it = upload(rig), partner.answer
    push(rig)
    second = upload(rig, CONTENT.replace(b"SAMPLE", b"ANOTHER"))
    if has_failed:
        partner.answer = lambda: (503, b"")
        push(rig)
    for number in range(answers):
        partner.hand_in(their_997(7, control=500 + number))
    verdicts = [mailboxes.onward(rig.read(mailboxes.made_from, each.id)).verdict for each in (first, second)]
    assert verdicts == ["Accept", None]
    assert ("a control number that two files share" in rig.command("alerts")) == (has_failed and answers == 2)
    partner.answer, rig.time = takes_it, rig.time + 30 * MINUTE
    run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    assert f"sent to {THEIRS}" in rig.command("trace", second.doc_id).splitlines()[0]


def test_a_ta1_for_a_retried_file_is_not_taken_for_an_earlier_file_with_its_control_number(rig, partner):
    upload(rig)
    push(rig)
    partner.hand_in(their_997(7, control=500))
    upload(rig, CONTENT.replace(b"SAMPLE", b"ANOTHER"))
    partner.answer = lambda: (503, b"")
    push(rig)
    partner.hand_in(their_ta1(7))
    said = rig.command("alerts")
    assert "a control number that two files share" in said and "a TA1 that" not in said


def test_doctor_tries_our_login_at_a_partner(box):
    ours, theirs = box.hub("HUB-A"), box.hub("HUB-B")
    trade(box.subscriber(ours, "A", duns=OURS), box.subscriber(theirs, "B", duns=THEIRS))
    box.start(theirs)
    assert f"login at {THEIRS}: accepted" in ebthub("doctor", "--home", ours.home).output
    ebthub("naesb", "partner", "edit", THEIRS, "--remote-user", "nobody", "--home", ours.home)
    assert "refused our login" in ebthub("doctor", "--home", ours.home, code=1).output


def test_in_version_4_each_try_has_a_new_refnum_and_carries_the_first(rig, partner):
    partner.agree("--version", "4.0", "--content-type-line", "--transaction-set-value", "G873NMST")
    upload(rig)
    partner.answer = lambda: (500, b"")
    for _ in range(2):
        push(rig)
        rig.time += MINUTE
    one, two = partner.posts
    assert one["refnum"] == one["refnum-orig"] == two["refnum-orig"] != two["refnum"]
    assert (one["transaction-set"], partner.opened(one)) == (
        "G873NMST",
        b"Content-type: application/EDI-X12\r\n\r\n" + CONTENT,
    )


@pytest.mark.parametrize(
    ("status", "outcome", "again"),
    [("WEDM104:ignored", "delivered", "repeated"), ("EEDM106:Invalid", "refused", "delivered")],
)
def test_a_warning_is_a_success_and_an_error_is_final(rig, partner, status, outcome, again):
    upload(rig)
    partner.answer = lambda: report(status)
    assert [each["outcome"] for each in push(rig)] == [outcome]
    rig.time += DAY
    assert (push(rig), len(partner.posts), upload(rig).state) == ([], 1, again)


def test_receipts_are_verified_however_they_are_signed(rig, partner, gpg):
    partner.agree("--signed-receipts", "required")
    body, forged = report(), report(trans_id=2)

    def sign(data, how="--detach-sign", key=partner.key):
        return gpg.run("--local-user", gpg.learn(key), "--armor", how, data=data).stdout

    cases = [
        (signed(body, sign(body)), "delivered"),
        (signed(body, sign(b"Content-Type: multipart/report; boundary=R\r\n\r\n" + body)), "delivered"),
        (signed(body, sign(body, "--sign")), "delivered"),
        (sign(body, "--clearsign"), "delivered"),
        (signed(body, b"Content-Transfer-Encoding: base64\r\n\r\n" + base64.encodebytes(sign(body))), "delivered"),
        (body, "unverified"),
        (signed(forged, sign(body)), "unverified"),
        (signed(forged, sign(body, "--sign")), "unverified"),
        (signed(body, sign(body, key=rig.members[RETAILER].key)), "unverified"),
    ]
    for control, (receipt, outcome) in enumerate(cases, 1):
        upload(rig, interchange(OURS, THEIRS, control))
        partner.answer = lambda receipt=receipt: receipt
        assert [each["outcome"] for each in push(rig)] == [outcome]
    assert (rig.alerts(), "receipt-security-selection" in partner.posts[0]) == ([(Kind.BAD_ANSWER, THEIRS)], True)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (interchange(OURS, "333333333"), "EEDM106"),
        (interchange("333333333", THEIRS), "EEDM701"),
        (CONTENT + interchange(OURS, "333333333"), "EEDM701"),
        (CONTENT.replace(b"GE*2", b"GE*3"), "EEDM702"),
        (b"<needs-to/>", "EEDM101"),
    ],
    ids=range(5),
)
def test_an_upload_that_cannot_go_is_rejected_in_the_mailbox(rig, partner, content, code):
    upload(rig, content)
    (told,) = push(rig)
    assert (told["outcome"], told["request-status"][:7], partner.posts) == ("rejected", code, [])


def test_isa_and_gs_ids_may_differ_from_the_duns(rig, partner):
    partner.agree("--isa-id", "UTILITY", "--gs-id", "GS-TWO")
    ebthub("subscriber", "edit", RETAILER, "--isa-id", "RETAIL", *partner.home)
    assert upload(rig, interchange("RETAIL", "UTILITY")).state == "delivered"
    assert "GS id" in upload(rig, interchange("RETAIL", "UTILITY").replace(b"GS-TWO", b"GS-SIX")).cause


@pytest.mark.both_databases
def test_997s_are_matched_and_missing_ones_alerted(rig, partner):
    upload(rig, interchange(OURS, THEIRS, 1) + interchange(OURS, THEIRS, 2))
    push(rig)
    partner.hand_in(their_997("0001"))
    rig.time += DAY
    rig.change(deadlines.report_missed)
    assert rig.alerts() == [(Kind.OVERDUE, THEIRS)]
    partner.hand_in(their_997(2, "R"))
    partner.hand_in(their_997(3))
    assert rig.alerts() == [(Kind.REFUSED, THEIRS), (Kind.BAD_ANSWER, THEIRS)]
    assert rig.read(push_queue.lanes_due, "naesb") == []
