"""Take files and service messages to other gateways.

A host that gets a .nack will send its file again. So a file is given up only if it cannot have arrived.
"""

from collections.abc import Iterator
from urllib.parse import urljoin

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE, span
from ebthub.core.custody import mailboxes
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links, parties
from ebthub.core.work import posting
from ebthub.core.work.posting import Push
from ebthub.core.work.timetable import Task
from ebthub.mailbox import forms, replies
from ebthub.markets.rgma import MARKET, PATH, transfers
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.markets.rgma.results import ServiceMessage
from ebthub.store.database import StorageError
from ebthub.web.caller import Answer, BadAnswer, Caller

_LEAST_TRIES = 3
_LONGEST_WAIT = 5 * MINUTE


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    return posting.tasks(node, tx, MARKET, send)


async def send(node: Node, push: Push) -> None:
    delivery, settings = push.delivery, node.settings.peers
    offered = was_offered = bool(delivery.details.get("offered") or push.row.in_flight)
    try:
        link = await node.read(lambda tx: links.of(tx, parties.get(tx, delivery.party_id)))
        login, url = forms.Credentials(node.settings.hub.id, link.user, link.password), urljoin(link.url, PATH)
        named = {} if delivery.is_answer else {"file_name": delivery.details["name"], "message_id": delivery.reference}
        asking = forms.form(login.fields("Directory"))
        upload = forms.form(login.fields("Upload", **named), forms.DOCUMENT_FIELD)
        with Caller(node.reactor, link.ca) as caller:
            headers = {"Content-Type": asking.content_type}
            _require_ok(
                await caller.request(
                    "POST", url, headers, asking.body(), within=settings.timeout, limit=replies.LARGEST
                )
            )
            offered = True
            await node.change(mailboxes.annotate, delivery, offered=True)
            with await node.wait_on(lambda: push.body(upload.head, upload.tail)) as body:
                headers, within = {"Content-Type": upload.content_type}, settings.download_timeout
                answer = await caller.request("POST", url, headers, body, within=within, limit=replies.LARGEST)
        if 400 <= answer.status < 500:
            offered = was_offered
        _require_ok(answer)
    except StorageError:
        raise
    except HubError as error:
        await node.change(_note_failure, push, str(error), offered)
    else:
        await node.change(_note_sent, push)


def _require_ok(answer: Answer) -> None:
    if answer.status != 200:
        raise BadAnswer(replies.refusal(answer.status, answer.body))


def _note_sent(tx: Tx, push: Push) -> None:
    push.done(tx)
    if push.delivery.is_answer:
        transfers.note_confirmed(tx, push.delivery.message_id)


def _note_failure(tx: Tx, push: Push, cause: str, offered: bool) -> None:
    delivery = push.delivery
    # One that has waited behind another does not start the wait afresh, once it has had a few tries of its own.
    trying = tx.now - (delivery.placed_at if push.row.tries >= _LEAST_TRIES else push.row.first_tried_at or tx.now)
    if offered or delivery.is_answer or trying < tx.settings.rgma.give_up_after:
        mailboxes.annotate(tx, delivery, offered=offered)
        push.retry(tx, cause, min(2 << min(push.row.tries, 20), _LONGEST_WAIT))
        return
    cause = f"{delivery.party_id} did not take it in {span(trying)}; the last time, {cause}"
    push.give_up(tx, cause)
    push.pass_on(
        tx, ServiceMessage(message_id=delivery.reference, code=Code.SEND, cause=cause).model_dump_json().encode()
    )
