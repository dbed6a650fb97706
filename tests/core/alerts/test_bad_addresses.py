"""One bad address never holds up other mail (RFC 5321)."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebthub.core import audit
from ebthub.core.alerts import alerts, outbox
from ebthub.core.alerts import smtp as sending
from ebthub.core.alerts.kinds import Kind
from ebthub.sandbox.process import wait_for
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.rig import Rig

BAD, OPERATOR = "er-2000-0001@localhost", "operator@localhost"


@pytest.fixture
def rig(box, gpg, smtp, storage):
    return Rig(box, gpg, smtp.settings | storage)


def queue(rig, *addresses):
    for address in addresses:
        rig.change(outbox.queue, address, "Subject", "Hello\n.\n.dot")


def received(smtp):
    return [to for everyone, _ in smtp.received for to in everyone]


@pytest.mark.parametrize("stage", ["RCPT", "DATA"])
@pytest.mark.parametrize("answer", ["421 closing", "451 later", "552 too large", "hang up", "nonsense", "stall"])
def test_the_mail_behind_a_troubled_address_goes_out_in_the_same_run(box, gpg, smtp, stage, answer):
    rig = Rig(box, gpg, smtp.settings | {"smtp.timeout": 2 if answer == "stall" else 30}, members=())
    smtp.troubles[stage, BAD] = answer
    queue(rig, BAD, OPERATOR, BAD, "other@localhost")
    sending.send_due(rig.hub)
    assert received(smtp) == [OPERATOR, "other@localhost"]
    assert [(mail.address, BAD in mail.error) for mail in rig.mails()] == [(BAD, True)] * 2
    assert smtp.received[0][1].get_content().split() == ["Hello", ".", ".dot"]


def test_a_refusal_of_the_data_command_leaves_the_session_fit_for_the_next_mail(rig, smtp):
    # The server takes the address and notes no recipient, so it refuses DATA before any text is sent.
    smtp.troubles["RCPT", BAD] = "250 OK"
    queue(rig, BAD, OPERATOR)
    sending.send_due(rig.hub)
    assert received(smtp) == [OPERATOR]


def test_one_mail_that_makes_the_server_hang_up_does_not_block_its_address(rig, smtp):
    smtp.troubles["DATA", OPERATOR] = "421 closing"
    for subject in ("Troubling", "Harmless"):
        rig.change(outbox.queue, OPERATOR, subject, "Hello")
    sending.send_due(rig.hub)
    rig.time += 2
    assert [mail.subject for mail in rig.read(outbox.due)] == ["Harmless", "Troubling"]


def test_no_address_stops_other_mail_or_leads_to_another_mailbox(rig, smtp):
    part = st.text('ab.:()[]"\\é%=?', min_size=1, max_size=6)

    @settings(max_examples=15)
    @given(st.lists(st.tuples(part, part | st.just("localhost")).map("@".join), min_size=10, max_size=10))
    def check(addresses):
        smtp.received.clear()
        with rig.hub.write() as tx:
            for address in (*addresses, OPERATOR):
                outbox.queue(tx, address, "Subject", "Hello")
        assert sending.send_due(rig.hub) is None
        assert received(smtp)[-1] == OPERATOR

        def bare(address):
            return address.partition("@")[0].replace('"', "").replace("\\", "")

        assert set(map(bare, received(smtp)[:-1])) <= set(map(bare, addresses))

    check()


def test_a_heap_of_failing_mail_does_not_keep_new_mail_from_its_turn(rig, smtp):
    smtp.refused |= (heap := {f"gone-{number}@localhost" for number in range(50)})
    queue(rig, *heap)
    sending.send_due(rig.hub)
    rig.time += 60
    queue(rig, OPERATOR)
    sending.send_due(rig.hub)
    assert received(smtp) == [OPERATOR]


def test_the_daemon_sends_new_mail_while_a_failing_address_stalls(box, gpg, smtp):
    rig = Rig(box, gpg, smtp.settings | {"smtp.timeout": 600}, members=())
    queue(rig, BAD)
    rig.change(outbox.note_try, rig.mails()[0], "timed out")
    smtp.troubles["RCPT", BAD] = "stall"
    queue(rig, BAD, OPERATOR)
    rig.local.start()
    wait_for("the stall", lambda: smtp.troubled)
    queue(rig, "other@localhost")
    wait_for("the other mail", lambda: received(smtp) == [OPERATOR, "other@localhost"])


@pytest.mark.both_databases
def test_waiting_mail_follows_its_own_party_to_a_mended_address(rig, smtp):
    rig.command("subscriber", "edit", DISTRIBUTOR, "--email", BAD)
    smtp.refused.add(BAD)
    for party in (RETAILER, DISTRIBUTOR):
        rig.change(alerts.report, Kind.NOT_READ, party, "1", f"a fault of {party}")
    sending.send_due(rig.hub)
    rig.command("subscriber", "edit", RETAILER, "--email", "mended@localhost")
    sending.send_due(rig.hub)
    assert smtp.about(f"a fault of {RETAILER}") == ["mended@localhost", OPERATOR]
    assert smtp.about(f"a fault of {DISTRIBUTOR}") == [OPERATOR]


def test_waiting_mail_follows_the_operators_new_address(rig, smtp):
    queue(rig, OPERATOR)
    rig.time += 900
    rig.change(outbox.note_try, rig.mails()[0], "550")
    file = rig.local.home / "ebthub.toml"
    file.write_text(file.read_text().replace("[hub]", '[hub]\noperator_email = "mended@localhost"'))
    rig.local.start()
    wait_for("the mail", lambda: received(smtp) == ["mended@localhost"])


def test_mail_can_be_dropped_and_the_warning_ends(rig, smtp):
    def standing():
        duties = json.loads(rig.command("status", "--json", code=2))["duties"]
        return next(each["standing"] for each in duties if each["duty"] == "e-mail")

    smtp.refused |= {BAD, "other@localhost"}
    queue(rig, BAD, BAD, "other@localhost")
    sending.send_due(rig.hub)
    number = json.loads(rig.command("alerts", "mail", "--json"))[-1]["number"]
    assert "no waiting e-mail has the number 99" in rig.command("alerts", "drop-mail", number, 99, code=1)
    assert (len(rig.mails()), standing()) == (3, "warning")
    assert "Dropped 3" in rig.command("alerts", "drop-mail", number, "--to", BAD.upper(), "--reason", "it has left")
    assert (rig.mails(), standing()) == ([], "ok")
    assert "it has left" in rig.read(audit.about, f"e-mail {number}")[0].detail
