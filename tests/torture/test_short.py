from tests.support.postgres import postgres_server
from tests.torture.run import Torture


def test_a_short_torture_loses_and_doubles_nothing(box):
    with postgres_server() as postgres, box.closing:
        torture = Torture(box, postgres, seed=1)
        broken, _ = torture.run(kills=8, events=["move", "restore_sqlite_hub"], patience=150)
    assert {name: found for name, found in broken.items() if found} == {}
    assert torture.world.ledger.accepted >= 20 * torture.kills.total()
    assert {item.market for item in torture.world.ledger.items.values()} == {"ontario", "naesb", "rgma", "isone"}
