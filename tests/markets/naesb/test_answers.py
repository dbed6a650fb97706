"""A partner's TA1s, 997s and 999s, matched to what we sent."""

from itertools import pairwise

import pytest
from sqlalchemy import event, func, select

from ebthub.archive import summaries, trace
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import mailboxes
from ebthub.core.node import run_once
from ebthub.core.work import posting
from ebthub.markets.naesb import groups
from ebthub.markets.naesb.tables import x12_groups
from ebthub.markets.naesb.transport import sending
from tests.markets.naesb.files import OURS, THEIRS, envelope, interchange, their_997, their_ta1
from tests.markets.naesb.partner import report
from tests.support.documents import RETAILER


def post(rig):
    run_once(rig.hub, lambda node: posting.drain(node, "naesb", THEIRS, sending.send))
    rig.drain()


def sent(rig, *controls):
    message = rig.send(b"".join(interchange(OURS, THEIRS, each) for each in controls), RETAILER, "naesb")
    post(rig)
    return message


def fate(rig, message):
    return summaries.fate(message, rig.read(mailboxes.made_from, message.id))


def verdict(rig, message):
    return rig.read(mailboxes.made_from, message.id)[0].verdict


def traced(rig, message):
    return "\n".join(rig.read(trace.journey, message).as_lines())


def alerted(rig, kind):
    found = [each for each in rig.read(alerts.listing) if each.kind is kind]
    return " ".join(case.detail for each in found for case in rig.read(alerts.cases, each))


def test_a_ta1_that_rejects_shows_in_trace_fate_and_alert(rig, partner):
    message = sent(rig, 7)
    partner.hand_in(their_ta1(7))
    assert (fate(rig, message), rig.alerts()) == ("DocReject", [(Kind.REFUSED, THEIRS)])
    for told in (traced(rig, message), alerted(rig, Kind.REFUSED)):
        assert "interchange 000000007 rejected (TA1 note code 006)" in told
    assert their_ta1(7) in rig.collect(RETAILER, "naesb")
    again = sent(rig, 7)
    partner.hand_in(their_997(7))
    assert (verdict(rig, again), verdict(rig, message)) == ("Accept", "DocReject")


def test_a_ta1_that_accepts_leaves_the_997_awaited(rig, partner):
    message = sent(rig, 1, 2, 3)
    partner.hand_in(their_ta1(1, "A", "000") + their_ta1(2, "E", "014", control=601))
    assert (verdict(rig, message), rig.alerts()) == (None, [])
    assert "000000002 accepted with errors" in traced(rig, message)
    partner.hand_in(their_ta1(3, beside=their_997(1)))
    assert (verdict(rig, message), rig.alerts()) == (None, [(Kind.REFUSED, THEIRS)])
    partner.hand_in(their_997(" 2", "a", 501).replace(b"ST*997", b"ST*999"))
    assert fate(rig, message) == "PartialAccept"
    partner.hand_in(their_ta1(4, control=602))
    assert "interchange 000000004" in alerted(rig, Kind.BAD_ANSWER)


@pytest.mark.parametrize("by_ta1", [False, True])
def test_when_our_997_is_refused_the_alert_names_both_parties(rig, partner, by_ta1):
    partner.answer = lambda: report("ok" if by_ta1 else "EEDM106")
    message = partner.hand_in(interchange())
    post(rig)
    if by_ta1:
        partner.hand_in(their_ta1(900_000_001))
    for _ in range(0 if by_ta1 else 3):
        rig.time += 900
        post(rig)
    assert f"997 900000001 from {OURS} to {THEIRS}" in alerted(rig, Kind.REFUSED if by_ta1 else Kind.NOT_SENT)
    assert fate(rig, message) == ("Accept" if by_ta1 else "held")
    assert not any(Kind.NOT_ARRIVED.title in str(mail) for mail in rig.mails())


def test_a_broken_997_closes_nothing_and_its_sender_is_told(rig, partner):
    message = sent(rig, 7)
    partner.hand_in(their_997(7).replace(b"SE*4", b"SE*5"))
    post(rig)
    assert (verdict(rig, message), b"EEDM702" in partner.posts[-1]["raw"]) == (None, True)


@pytest.mark.both_databases
def test_6000_groups_are_stored_and_matched_in_a_few_statements(rig, partner):
    statements, controls = [], range(1, 6001)
    event.listen(rig.hub.database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    message = sent(rig, *controls)
    sets = [f"ST*997*{n:04}~AK1*GE*{n}~AK9*{'AR'[n % 2]}*2*2*2~SE*4*{n:04}~" for n in controls]
    partner.hand_in(envelope(THEIRS, OURS, 1, "FA", sets))
    assert verdict(rig, message) == "PartialAccept"
    assert sum("x12_groups" in each for each in statements) < 30


@pytest.mark.both_databases
@pytest.mark.both_databases
def test_the_groups_of_one_file_are_stored_and_answered_a_page_at_a_time(rig, partner, monkeypatch):
    monkeypatch.setattr(groups, "_PAGE", 3)
    seen, counted = [(0, 0)], select(func.count(x12_groups.c.link), func.count(x12_groups.c.status))
    event.listen(rig.hub.database.engine, "commit", lambda _: seen.append(tuple(rig.read(lambda tx: tx.row(counted)))))
    message = sent(rig, *range(1, 11))
    sets = [f"ST*997*{n:04}~AK1*GE*{n}~AK9*{'R' if n == 1 else 'A'}*2*2*2~SE*4*{n:04}~" for n in range(1, 11)]
    partner.hand_in(envelope(THEIRS, OURS, 1, "FA", sets))
    assert (verdict(rig, message), (Kind.REFUSED, THEIRS) in rig.alerts()) == ("PartialAccept", True)
    assert [max(new[at] - old[at] for old, new in pairwise(seen)) for at in (0, 1)] == [3, 3]


def test_a_997_that_closes_many_files_takes_several_transactions(rig, partner, monkeypatch):
    monkeypatch.setattr(groups, "_FILES_A_TRANSACTION", 2)
    uploads = [sent(rig, control) for control in (1, 2, 3)]
    partner.hand_in(their_997(1) + their_997(2, "R") + their_997(3))
    assert [verdict(rig, each) for each in uploads] == ["Accept", "DocReject", "Accept"]


@pytest.mark.both_databases
def test_a_nul_anywhere_gets_a_verdict(rig, partner):
    ours = interchange(OURS, THEIRS).replace(b"GS*GE", b"GS*\0E").replace(b"*0001", b"*0\x0001")
    partner.answer = lambda: report("ok\0", "1\x002")
    message = rig.send(ours, RETAILER, "naesb")
    post(rig)
    cases = [
        (their_997(7).replace(b"AK1*GE", b"AK1*\0E"), "Accept"),
        (their_997("8\x008", "\0"), "Accept"),
        (their_ta1(9, note="0\x006").replace(b"TA1*00", b"TA1*0\0"), "Accept"),
        (interchange().replace(b"*0001", b"*0\x0001"), "Accept"),
        (interchange().replace(b"ST*814*0001", b"ST*8\x004*0001"), "PartialAccept"),
        (interchange().replace(b"*7*X", b"*7\x007*X"), "DocReject"),
        (interchange(sender="1\x001"), None),
    ]
    settled = [partner.hand_in(content) for content, _ in cases]
    assert [each.verdict for each in settled] == [expected for _, expected in cases]
    assert (verdict(rig, message), settled[-1].state) == ("Accept", "rejected")
    assert rig.send(interchange(OURS, "3\x003"), RETAILER, "naesb").state == "rejected"


def test_ids_may_be_padded_or_in_lower_case(rig, partner):
    partner.agree("--isa-id", "UTILITY", "--gs-id", "GS-ONE", "--usage", "test")
    content = interchange(" utility").replace(b"GS-ONE", b"gs-one  ").replace(b"*T*", b"*t*")
    assert partner.hand_in(content).verdict == "Accept"
