"""Take files and service messages to other gateways.

A host that gets a .nack will send its file again. So a file is given up only if it cannot have arrived.
"""

from collections.abc import Iterator
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE, span
from ebthub.core.custody import mailboxes
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links, parties
from ebthub.core.work import posting
from ebthub.core.work.posting import Push
from ebthub.core.work.timetable import Task
from ebthub.mailbox import replies
from ebthub.mailbox.remote import RemoteMailbox
from ebthub.markets.rgma import MARKET, PATH, results, transfers
from ebthub.markets.rgma.details import ForGateway
from ebthub.markets.rgma.settings import RgmaSettings
from ebthub.store.database import StorageError
from ebthub.web.caller import BadAnswer

_LEAST_TRIES = 3
_LONGEST_WAIT = 5 * MINUTE


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    return posting.tasks(node, tx, MARKET, send)


async def send(node: Node, push: Push) -> None:
    delivery, details = push.delivery, ForGateway.of(push.delivery.details)
    offered = was_offered = details.offered or push.row.in_flight
    try:
        link = await node.read(lambda tx: links.of(tx, parties.get(tx, delivery.party_id)))
        named = {} if delivery.is_answer else {"file_name": details.name, "message_id": delivery.reference}
        with RemoteMailbox(node, link, PATH) as gateway:
            # While this fails, the file is known not to have arrived.
            await gateway.ask("Directory")
            offered = True
            leaving = partial(mailboxes.annotate, delivery=delivery, changes=ForGateway(offered=True))
            answer = await gateway.upload(push, leaving, **named)
        if 400 <= answer.status < 500:
            offered = was_offered
        if answer.status != 200:
            raise BadAnswer(replies.refusal(answer.status, answer.body))
    except StorageError:
        raise
    except HubError as error:
        await node.write_for(delivery.party_id, _note_failure, push, str(error), offered)
    else:
        await node.write_for(delivery.party_id, _note_sent, push)


def _note_sent(tx: Tx, push: Push) -> None:
    push.done(tx)
    if push.delivery.is_answer:
        transfers.note_confirmed(tx, push.delivery.message_id)


def _note_failure(tx: Tx, push: Push, cause: str, offered: bool) -> None:
    delivery = push.delivery
    # One that has waited behind another does not start the wait afresh, once it has had a few tries of its own.
    trying = tx.now - (delivery.placed_at if push.row.tries >= _LEAST_TRIES else push.row.first_tried_at or tx.now)
    if offered or delivery.is_answer or trying < tx.settings.of(RgmaSettings).give_up_after:
        mailboxes.annotate(tx, delivery, ForGateway(offered=offered))
        push.retry(tx, cause, min(2 << min(push.row.tries, 20), _LONGEST_WAIT))
        return
    cause = f"{delivery.party_id} did not take it in {span(trying)}; the last time, {cause}"
    push.give_up(tx, cause)
    results.note_unsent(tx, delivery, cause)
