"""The functional groups that we have sent, and the 997s that answer them."""

from collections.abc import Sequence

from sqlalchemy import insert, select, update

from ebthub.core import alerts, deadlines, mailboxes
from ebthub.core.alert_kinds import Kind
from ebthub.core.hub import Tx
from ebthub.core.messages import Message
from ebthub.core.parties import Party
from ebthub.core.states import Verdict
from ebthub.naesb.x12.envelopes import Group
from ebthub.store.tables import x12_groups


def expect(tx: Tx, message: Message, partner: Party, groups: Sequence[Group]) -> None:
    for position, group in enumerate(groups):
        link = _link(message.party_id, partner.id, group.header[1], group.control)
        tx.execute(insert(x12_groups).values(message_id=message.id, position=position, link=link))


def match(tx: Tx, message: Message, subscriber: Party, groups: Sequence[Group]) -> None:
    for kind, control, status in (answer for group in groups for answer in group.answers):
        sent = select(x12_groups).filter_by(link=_link(subscriber.id, message.party_id, kind, control))
        # A control number that was used again: the latest one that is still unanswered.
        row = tx.row(sent.order_by(x12_groups.c.status.is_not(None), x12_groups.c.message_id.desc()))
        if row is None and not subscriber.is_test:
            detail = (
                f"The 997 in message {message.doc_id} answers group {kind[:2]} {control[:9]}, which we did not send."
            )
            alerts.report(tx, Kind.BAD_ANSWER, message.party_id, message.doc_id, detail)
        elif row and row.status is None:
            tx.execute(
                update(x12_groups).filter_by(message_id=row.message_id, position=row.position).values(status=status[:1])
            )
            _close_if_answered(tx, row.message_id)


def _close_if_answered(tx: Tx, message_id: int) -> None:
    statuses = set(tx.values(select(x12_groups.c.status).filter_by(message_id=message_id)))
    if None in statuses:
        return
    # E is "accepted, with errors noted".
    verdict = (
        Verdict.ACCEPT if statuses <= {"A", "E"} else Verdict.PARTIAL if statuses & {"A", "E", "P"} else Verdict.REJECT
    )
    for delivery in mailboxes.made_from(tx, message_id):
        if not delivery.is_answer:
            deadlines.acknowledged(tx, delivery, verdict)
            if verdict is not Verdict.ACCEPT:
                deadlines.report_refusal(tx, delivery, f"a 997 that amounts to {verdict}")


def _link(subscriber: str, partner: str, kind: str, control: str) -> str:
    return f"{subscriber}\t{partner}\t{kind[:2]}\t{control.lstrip('0')[:9]}"
