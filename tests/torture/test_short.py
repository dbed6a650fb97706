from tests.support.documents import answer_to
from tests.support.postgres import postgres_server
from tests.torture.ledger import Ledger
from tests.torture.run import Torture


def test_a_short_torture_loses_and_doubles_nothing(box):
    with postgres_server() as postgres, box.closing:
        torture = Torture(box, postgres, seed=1)
        assert {name: found for name, found in torture.run(kills=4, patience=150).items() if found} == {}
    assert len(torture.ledger.answered) >= 5


def test_the_ledger_can_tell():
    ledger = Ledger()
    for name in ("lost", "doubled", "altered", "fine"):
        ledger.expected[name], ledger.answered[name] = ("B", b"content", "Accept"), 1
        ledger.acknowledged[name] += [answer_to(name)] * (name != "lost")
    ledger.arrived |= {"doubled": [("B", b"content")] * 2, "altered": [("B", b"other")], "fine": [("B", b"content")]}
    assert (ledger.lost(), ledger.unacknowledged(), ledger.doubled(), ledger.wrong()) == (
        ["lost"],
        ["lost"],
        ["doubled"],
        ["altered"],
    )
