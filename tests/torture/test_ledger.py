"""The ledger can tell each broken promise, and excuses no more than the manual does."""

import pytest

from tests.torture.ledger import Arrival, Event, Item, Ledger
from tests.torture.markets import Rgma


def item(name, sent, *arrived, recipient="R", market="ontario", **facts):
    arrivals = [Arrival(moment, "HUB-B", recipient, "content") for moment in arrived]
    facts = {"accepted": sent, "arrivals": arrivals, "answers": {"Accept"}} | facts
    return Item(market, name, "S", recipient, "content", frozenset({"Accept"}), sent, **facts)


def judged(*items, **events):
    ledger = Ledger()
    vars(ledger).update(events, items={each.name: each for each in items})
    broken, allowed = ledger.judge()
    return {title: names for title, names in broken.items() if names}, allowed


@pytest.mark.parametrize(
    ("faulty", "title"),
    [
        (item("X", 100), "lost"),
        (item("X", 100, accepted=None), "never accepted"),
        (item("X", 100, 101, 102), "doubled"),
        (item("X", 100, 101, answers=set()), "without their answer"),
        (item("X", 100, 101, answers={"Accept", "PartialAccept"}), "wrong"),
        (item("X", 100, arrivals=[Arrival(101, "HUB-B", "R", "altered")]), "wrong"),
        (item("X", 100, arrivals=[Arrival(101, "HUB-B", "another", "content")]), "wrong"),
        (item("X", 100, 102, refusals=[(101, "suspended")]), "refused without cause"),
    ],
)
def test_each_fault_is_told(faulty, title):
    assert judged(item("fine", 1, 2), faulty) == ({title: ["X"]}, {})


def test_order_is_by_pair_and_excused_only_by_what_befell_that_pair_then():
    overtaken = item("X", 100, 110), item("Y", 101, 105)
    broken = ({"out of order": ["X>Y"]}, {})
    assert judged(*overtaken) == broken
    assert judged(overtaken[0], item("Y", 101, 105, recipient="another")) == ({}, {})
    assert judged(*overtaken, moves=[Event("R", 90, 95), Event("S", 102, 103)]) == broken
    assert judged(*overtaken, restores=[Event("HUB-B", 99, 103)]) == broken
    assert judged(*overtaken, moves=[Event("R", 102, 103)]) == (
        {},
        {"overtaken, as its recipient changed hubs": ["X>Y"]},
    )
    assert judged(*overtaken, moves=[Event("S", 102, 103), Event("S", 104, 104)])[0] == {}


def test_a_second_copy_is_excused_only_if_the_restore_made_its_hub_forget_the_first():
    twice, doubled = item("X", 100, 101, 110), ({"doubled": ["X"]}, {})
    assert judged(twice, restores=[Event("HUB-B", 100, 105)]) == ({}, {"offered again after a restore": ["X"]})
    for restore in (Event("HUB-B", 102, 105), Event("HUB-A", 100, 105), Event("HUB-B", 90, 95)):
        assert judged(twice, restores=[restore]) == doubled
    assert judged(item("X", 100, 101, 110, market="isone"), restores=[Event("HUB-B", 100, 105)]) == doubled


def test_an_id_may_be_seen_twice_but_for_one_thing():
    ledger = Ledger()
    for issuer, number, thing in (("A", "1", "X"), ("A", "1", "X"), ("B", "1", "Y"), ("A", "2", "Y"), ("A", "2", "Z")):
        ledger.used("trans-id", issuer, number, thing)
    assert ledger.judge()[0]["ids used twice"] == ["trans-id A 2"]


@pytest.mark.parametrize(
    ("arrived", "absent", "is_answered", "is_refused"),
    [([101], "nobody", True, False), ([], "nobody", False, False), ([], "R", False, False), ([], "S", False, True)],
)
def test_code_40_answers_a_repeated_file_only_once_it_has_arrived(arrived, absent, is_answered, is_refused):
    ledger, sent = Ledger(), item("X", 100, *arrived, market="rgma", answers=set())
    ledger.absences.append(Event(absent, 102, 103))
    host = Rgma("S", None, None, ledger, 1)
    host.repeated.add(sent)
    host._read_answer(sent, "40")
    assert (bool(sent.answers), bool(sent.refusals), sent in host.due) == (is_answered, is_refused, is_refused)
