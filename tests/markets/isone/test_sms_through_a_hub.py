"""With the clock in hand; and then with a real daemon."""

import json

import pytest

from ebthub.archive import contents, trace
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, MINUTE
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes, push_queue, requeue
from ebthub.core.node import run_once
from ebthub.core.parties import parties
from ebthub.core.work import posting
from ebthub.markets.isone import accounts, submitting
from ebthub.markets.isone.client import Client
from ebthub.markets.isone.trials import demo
from ebthub.markets.isone.trials.demo import BID
from ebthub.markets.isone.trials.sms import Reply
from ebthub.monitor import expiry, statistics, watch
from ebthub.sandbox.process import wait_for
from tests.support.commands import ebthub
from tests.support.documents import RETAILER

LATER_BID = BID.replace(b"4.50", b"4.75")


def account(local, *options, code=0):
    return ebthub("isone", "account", RETAILER, *options, "--home", local.home, code=code).output


@pytest.fixture
def rig(rig, sms):
    account(rig.local, *sms.options)
    return rig


def upload(rig, content=BID, **fields):
    sealed = rig.gpg.seal(content, rig.members[RETAILER].key, rig.key)
    return rig.settled(rig.accept(sealed, RETAILER, "isone", app="lfr-bids", **fields))


def push(rig):
    """On a node of its own each time, as after a restart. Returns what the subscriber is told."""
    run_once(rig.hub, lambda node: posting.drain(node, "isone", f"{RETAILER} lfr-bids", submitting.send))
    rig.drain()
    return [json.loads(each) for each in rig.collect(RETAILER, "isone")]


def outcomes(rig):
    return [(each["outcome"], each["held"]) for each in push(rig)]


def test_a_bid_is_submitted_once_and_its_page_archived(rig, sms):
    first, again = upload(rig), upload(rig)
    told = {each["doc_id"]: each for each in push(rig)}
    assert (told[first.doc_id]["records"][0]["Offer ID"], told[again.doc_id]["outcome"]) == ("5001", "repeated")
    (page,) = [each for each in rig.read(trace.journeys, first.doc_id)[0].related if each.kind == "ResultPage"]
    assert "Offer ID: 5001" in contents.view(rig.hub, "tester", page.doc_id)[0] and sms.uploads == [BID]
    upload(rig, reference="meant-again")
    assert (outcomes(rig), sms.uploads) == ([("accepted", False)], [BID, BID])


def test_a_rejection_is_final(rig, sms):
    message = upload(rig, b"<a")
    assert [each["messages"] for each in push(rig)] == [["The file is not well-formed XML."]]
    assert rig.read(mailboxes.made_from, message.id)[0].verdict == "DocReject"
    upload(rig, b"")
    assert (outcomes(rig), sms.uploads, rig.alerts()) == ([("not sent", False)], [b"<a"], [])


@pytest.mark.parametrize("reply", [None, Reply(503)], ids=["dropped", "503"])
def test_an_unknown_outcome_is_held_until_an_operator_asks(rig, sms, reply):
    sms.after_upload(reply)
    message = upload(rig)
    assert outcomes(rig) == [("unknown", True)]
    rig.change(watch.raise_and_clear, [])
    assert (rig.alerts(), len({mail.address for mail in rig.mails()})) == ([(Kind.NOT_SENT, RETAILER)], 2)
    sms.meddle = None
    rig.time += DAY
    upload(rig)
    assert "goes only if you name it: the outcome is unknown" in rig.change(requeue.all_held)[0]
    assert (outcomes(rig), sms.uploads) == ([("repeated", True)], [BID])
    rig.requeue(message.doc_id)
    assert (outcomes(rig), sms.uploads, rig.alerts()) == ([("accepted", False)], [BID, BID], [])


def test_only_a_held_bid_can_be_requeued(rig, sms):
    message = upload(rig)
    for cause in ("is not held", "has answered Accept"):
        with pytest.raises(HubError, match=cause):
            rig.requeue(message.doc_id)
        push(rig)
    assert sms.uploads == [BID]


def test_doctor_tries_the_login_and_submits_nothing(rig, sms):
    doctor = "doctor", "--home", rig.local.home
    assert f"SMS login of {RETAILER}: accepted by ibt, lfr-assets, lfr-bids" in ebthub(*doctor).output
    sms.meddle = lambda *_: Reply(403)
    assert (f"failing  SMS login of {RETAILER}" in ebthub(*doctor, code=1).output, sms.uploads) == (True, [])


def test_a_crash_in_flight_is_unknown(rig, sms, monkeypatch):
    submit = Client.submit

    async def crash(*arguments):
        await submit(*arguments)
        raise MemoryError

    upload(rig)
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Client, "submit", crash)
        push(rig)
    assert (outcomes(rig), sms.uploads, len(rig.read(mailboxes.held))) == ([("unknown", True)], [BID], 1)


def test_two_nodes_that_read_one_push_submit_it_once(rig, sms):
    upload(rig)
    row = rig.read(push_queue.next_due, "isone", f"{RETAILER} lfr-bids")
    stale = posting.Push(rig.hub, rig.read(mailboxes.get, row.delivery_id), row)
    push(rig)
    run_once(rig.hub, lambda node: submitting.send(node, stale))
    assert sms.uploads == [BID]


@pytest.mark.both_databases
def test_a_failed_login_is_retried_and_no_later_bid_overtakes(rig, sms):
    sms.meddle = lambda *_: Reply(503)
    upload(rig)
    assert outcomes(rig) == []
    sms.meddle = None
    upload(rig, LATER_BID)
    assert (outcomes(rig), sms.uploads) == ([], [])
    rig.time += MINUTE
    assert (outcomes(rig), sms.uploads) == ([("accepted", False)] * 2, [BID, LATER_BID])


@pytest.mark.parametrize(("status", "wait", "logins"), [(503, 30 * MINUTE, 2), (503, DAY, 1), (403, MINUTE, 1)])
def test_what_cannot_be_sent_in_time_is_held(rig, sms, status, wait, logins):
    sms.meddle = lambda *_: Reply(status)
    upload(rig)
    told = outcomes(rig)
    rig.time += wait
    assert (told + outcomes(rig), len(sms.asked)) == ([("not sent", True)], logins)


def test_the_key_is_sealed_and_can_be_removed(rig, sms):
    stored = json.dumps(rig.read(parties.get, RETAILER).options)
    assert sms.key.read_text().splitlines()[1] not in stored and "Test Participant" in account(rig.local)
    upload(rig)
    assert f"the client certificate of {RETAILER}" in rig.read(lambda tx: [end[0] for end in expiry.ends(rig.hub, tx)])
    account(rig.local, "--remove")
    assert "has no ISO New England account" in account(rig.local, code=1)
    assert (outcomes(rig), sms.asked) == ([("not sent", True)], [])


def test_the_door_checks_uploads_and_hides_submissions(box, sms):
    local = box.hub("HUB-A")
    spoke = box.spoke(box.subscriber(local, RETAILER), "/isone/mailbox")
    box.start(local)
    with pytest.raises(HubError, match="no ISO New England account"):
        spoke.send(BID, {"app": "lfr-bids"})
    account(local, *sms.options)
    for fields, cause in [
        ({}, "field app"),
        ({"app": "ibt", "reference": "a b"}, "field reference"),
        ({"app": "ibt", "ref": "a"}, "no field ref"),
    ]:
        with pytest.raises(HubError, match=cause):
            spoke.send(BID, fields)
    sms.after_upload(None)
    spoke.send(BID, {"app": "lfr-bids"})
    assert [each.type for each in wait_for("the result", lambda: list(spoke.mailbox.directory()))] == ["Outcome"]
    with local.hub.read() as tx:
        (held,) = statistics.open_for(tx, accounts.SERVICE, 9)
    with pytest.raises(HubError, match="no such doc_id"):
        spoke.receive(held.doc_id)
    namesake = box.subscriber(local, accounts.SERVICE).mailbox("/isone/mailbox")
    with namesake, pytest.raises(HubError, match="kept for the SMS"):
        list(namesake.directory())


def test_the_demonstration_runs(box, capsys):
    demo.run(box, False)
    shown = capsys.readouterr().out
    assert "OUR STAND-IN" in shown and f"{accounts.SERVICE} answered Accept" in shown
