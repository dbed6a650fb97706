"""Post a package to its partner, and keep trying as the standard asks."""

from collections.abc import Iterator

from ebthub.core import links, parties, pushes, pushing
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import Party
from ebthub.core.pushing import Push
from ebthub.core.schedules import Task
from ebthub.errors import HubError
from ebthub.mailbox import forms
from ebthub.naesb import MARKET, codes, elements, reports
from ebthub.naesb.terms import Terms
from ebthub.pgp import mime
from ebthub.stamps import span
from ebthub.store.database import StorageError
from ebthub.web.caller import Answer, BadAnswer, Caller, time_to_send

LEAST_TRIES = 3


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    return pushing.tasks(node, tx, MARKET, send)


def next_wait(tries: int, since_first: float, window: float) -> float | None:
    """After `tries` failures. None when it has become an exchange failure."""
    if tries >= LEAST_TRIES and since_first >= window:
        return None
    return max(1, min(5 * 3 ** min(tries - 1, 10), window / 3, window - since_first))


async def send(node: Node, push: Push) -> None:
    try:
        answer = await _post(node, push)
        _require_login(answer)
        fields = reports.fields_of(answer.body)
        code = codes.code_of(fields.get("request-status", ""))
        if not 200 <= answer.status < 300 or code in (None, "EEDM999"):
            raise BadAnswer(f"it answered {answer.status} with {code or 'no request-status'}")
    except StorageError:
        raise
    except HubError as error:
        await node.change(_note_failure, push, str(error))
        return

    def note(tx: Tx) -> None:
        push.done(tx)
        push.pass_on(tx, answer.body, fields.get("trans-id", "")[:40] or None, retried=push.is_retry)

    await node.change(note)


async def _post(node: Node, push: Push) -> Answer:
    delivery, details = push.delivery, push.delivery.details
    partner = await node.read(parties.get, delivery.party_id)
    link = await node.read(links.of, partner)
    # The same for every try, so that the partner can tell a repeat. Version 4.0 wants each try numbered too.
    first_refnum = f"{int(delivery.placed_at * 1000)}{delivery.id:09}"
    refnum = f"{int(node.hub.now() * 1000)}{delivery.id:09}" if push.is_retry else first_refnum
    required, agreed = elements.to_send(details, partner.id, Terms.of(partner), refnum, first_refnum)
    content_type, before, after = (details["content_type"], b"", b"") if details.get("clear") else mime.wrapping()
    form = forms.form(required, elements.FILE, content_type, delivery.doc_id, agreed)
    headers = {"Content-Type": form.content_type, **forms.basic_login(link.user, link.password)}
    within = node.settings.peers.timeout + time_to_send(delivery.payload.size)
    await node.change(pushes.change, delivery.id, in_flight=True)
    with (
        await node.wait_on(lambda: push.body(form.head + before, after + form.tail)) as body,
        Caller(node.reactor, link.ca) as caller,
    ):
        return await caller.request("POST", link.url, headers, body, within=within, limit=reports.LARGEST)


async def try_login(node: Node, partner: Party) -> int:
    """Asks for the upload form, so nothing is posted. Returns the HTTP status, since a partner need not have one."""
    link = await node.read(links.of, partner)
    with Caller(node.reactor, link.ca) as caller:
        login, within = forms.basic_login(link.user, link.password), node.settings.peers.timeout
        answer = await caller.request("GET", link.url, login, None, within=within, limit=reports.LARGEST)
    # Not 403: a server may forbid all but POST.
    if answer.status == 401:
        _require_login(answer)
    return answer.status


def _require_login(answer: Answer) -> None:
    if answer.status in (401, 403):
        raise BadAnswer(f"it refused our login ({answer.status}); check --remote-user and --remote-password-file")


def _note_failure(tx: Tx, push: Push, cause: str) -> None:
    tries, since_first = push.row.tries + 1, tx.now - (push.row.first_tried_at or tx.now)
    if wait := next_wait(tries, since_first, tx.settings.naesb.retry_window):
        push.retry(tx, cause, wait)
        return
    cause = f"exchange failure after {tries} tries in {span(since_first)}; the last time, {cause}"
    push.hold(tx, cause)
    push.pass_on(tx, cause.encode(), failed=True)
