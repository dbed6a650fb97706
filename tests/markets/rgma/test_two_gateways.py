import json
from functools import partial

import pytest

from ebthub.archive import trace
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, HOUR
from ebthub.core.custody import mailboxes
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.node import run_once
from ebthub.core.work import posting
from ebthub.mailbox.remote import RemoteMailbox
from ebthub.markets.rgma import MARKET, report, sending
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.trials.hosts import add_gateway, add_host
from ebthub.pgp.keyring import Correspondent
from ebthub.sandbox.process import wait_for
from ebthub.web.caller import NoAnswer
from tests.markets.rgma.gateway import Gateway
from tests.markets.rgma.user_files import user_file
from tests.support.commands import ebthub


@pytest.fixture
def near(box, gpg):
    """Its peer is a real daemon, which is not yet started. Its own pushing is done by the test."""
    near = Gateway(box, gpg)
    near.far = box.hub("HUB-B", settings={"workers.count": 1})
    box.peer(near.local, near.far)
    add_host(near.far, "FAR", "FAR:MAM", folder=None)
    ebthub(
        "rgma", "gateway", "HUB-B", "--participant", "far:mam", "--participant", "GONE:MAM", "--home", near.local.home
    )
    add_gateway(near.far, near.local, "SOP:SUP")
    return near


def push(near, wait=0):
    near.time += wait
    run_once(near.hub, lambda node: posting.drain(node, MARKET, "HUB-B", sending.send))


def at_far(near, query, *arguments):
    with near.far.hub.read() as tx:
        return query(tx, *arguments)


def test_a_gateway_that_cannot_be_reached_is_code_50_and_the_file_never_follows(near):
    near.put(user_file(to="FAR:MAM", file_id="1"))
    near.turn()
    push(near)
    push(near, 3 * HOUR)
    assert near.codes() == {}
    push(near, HOUR)
    assert near.codes() == {"A.ONJ.nack": 50}
    (journey,) = near.read(trace.journeys, "1")
    assert journey.standing == "could not be sent to HUB-B"
    with pytest.raises(HubError, match="has been told that it failed"):
        near.requeue(journey.message.doc_id)


def test_a_file_that_may_have_arrived_is_never_given_up_and_never_doubled(near, monkeypatch):
    near.box.start(near.far)
    near.put(user_file(to="FAR:MAM", file_id="1"))
    near.put(user_file(to="GONE:MAM", file_id="2"), "B")
    near.turn()
    upload = RemoteMailbox.upload

    async def lose_the_answer(*arguments, **fields):
        await upload(*arguments, **fields)
        raise NoAnswer("the connection broke off")

    with monkeypatch.context() as patch:
        patch.setattr(RemoteMailbox, "upload", lose_the_answer)
        push(near)
        push(near, 5 * HOUR)
    assert near.codes() == {}
    push(near, HOUR)

    def repeats():
        found = at_far(near, trace.journeys, "1")
        return found and len(found[0].related) == 2

    wait_for("both repeats", repeats)
    assert list(at_far(near, boxes.inbox, "FAR")) == ["A.ONJ"]
    waiting = at_far(near, lambda tx: report.of(tx, report.day_of(None, tx.now)))
    assert waiting.totals["Number of Incomplete Received Messages"] == 2

    near.local.start()
    answers = near.folders["SUP"] / "inbox"
    wait_for("both answers", lambda: (answers / "A.ONJ.ack").exists() and (answers / "B.nack").exists())
    near.local.stop()
    assert near.codes() == {"A.ONJ.ack": 500, "B.nack": 60}


def received(near, content, number=None):
    with private_workspace(near.far.hub) as workspace:
        ours = Correspondent([near.key])
        sealed = workspace.keyring.seal(workspace.file(content), ours, workspace.signer, near.time).read()
    named = {"name": "F", "network_id": f"{number:016}"} if number else {}
    return near.settled(near.accept(sealed, "HUB-B", MARKET, **named))


def test_a_file_that_a_restored_gateway_sends_under_a_new_message_id_is_confirmed_and_not_doubled(near):
    content = user_file("FAR:MAM", "SOP:SUP", file_id="1")
    first, again = (received(near, content, number) for number in (1, 2))
    other = received(near, content.replace(b"J1", b"J2"), 3)
    assert [each.state for each in (first, again, other)] == ["delivered", "repeated", "rejected"]
    answers = [answer for each in (first, again, other) for answer in near.read(mailboxes.made_from, each.id)]
    with private_workspace(near.hub) as workspace:
        told = [json.load(workspace.unseal(each.payload).content) for each in answers if each.is_answer]
    assert [(int(each["message_id"]), each["code"]) for each in told] == [(1, 500), (2, 500), (3, 40)]
    near.turn()
    assert list(near.inbox("SUP").values()) == [content]


def test_a_file_that_is_sent_again_is_confirmed_although_its_recipient_has_left_since(near):
    first = received(near, content := user_file("FAR:MAM", "SOP:SUP", file_id="1"), 1)
    near.command("rgma", "host", "remove", "SUP", "--force")
    assert (first.state, received(near, content, 2).state) == ("delivered", "repeated")


def test_a_gateway_speaks_only_for_its_own_and_nothing_is_relayed(near):
    from_peer = partial(received, near)
    assert "code 30, the originator SOP:SUP does not belong" in from_peer(user_file(), 1).cause
    assert "code 60" in from_peer(user_file("FAR:MAM", "GONE:MAM"), 2).cause
    # The report is of one day, which must not end meanwhile.
    near.time = (near.time // DAY + 1) * DAY
    near.put(user_file(file_id="3"))
    near.turn()
    (row,) = near.read(lambda tx: report.of(tx, report.day_of(None, tx.now))).sections["Sent Messages"]
    assert "answers no file" in from_peer(b'{"message_id": "%s", "code": 60}' % row["message_id"].encode()).cause
    assert "not a service message" in from_peer(b'{"message_id": "", "code": 7}').cause
    assert (near.codes(), list(near.inbox("MAM"))) == ({"A.ONJ.ack": 500}, ["A.ONJ"])


def test_a_gateways_list_is_shown_and_is_emptied_only_when_asked(near):
    command = "rgma", "gateway", "HUB-B", "--home", near.local.home
    assert ebthub(*command).output == ebthub(*command).output == "HUB-B is the gateway of FAR:MAM, GONE:MAM.\n"
    assert "no participant" in ebthub(*command, "--none").output


def test_the_demonstration():
    shown = ebthub("demo", "--market", "rgma").stdout
    assert all(each in shown for each in (",500,", ",30,", "End of Report"))
