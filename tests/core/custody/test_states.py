import pytest
from sqlalchemy import update

from ebthub.archive import summaries
from ebthub.core.custody import mailboxes
from ebthub.core.custody.states import STEPS, DeliveryState, Step
from ebthub.store.tables import deliveries
from tests.support.documents import document


def test_every_state_can_be_reached_and_only_one_leads_nowhere():
    moves = {(old, new) for table in STEPS.values() for old, new in table.items() if old is not new}
    assert STEPS.keys() == set(Step)
    assert {new for _, new in moves} == set(DeliveryState)
    assert set(DeliveryState) - {old for old, _ in moves} == {DeliveryState.ABANDONED}


@pytest.mark.both_databases
def test_a_step_goes_by_the_stored_state_and_not_by_the_one_that_was_read(rig):
    delivery, shown = mailboxes.onward(rig.read(mailboxes.made_from, rig.send(document()).id)), set()
    with rig.hub.write() as tx:
        for state in DeliveryState:
            for step, table in STEPS.items():
                tx.execute(update(deliveries).values(state=state))
                was_taken, now = mailboxes.advance(tx, delivery, step), mailboxes.get(tx, delivery.id)
                assert (was_taken, now.state) == (state in table, table.get(state, state))
                shown.add(summaries.delivery_summary(now)["state"])
    assert shown == {"queued", "waiting", "recalled", "stale", "downloaded", "closed"}
