"""Post a package to its partner, and keep trying as the standard asks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import span
from ebthub.core.custody import mailboxes, push_queue
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links, parties
from ebthub.core.parties.parties import Party
from ebthub.core.work import calling, posting
from ebthub.core.work.posting import Push
from ebthub.core.work.timetable import Task
from ebthub.markets.naesb import MARKET
from ebthub.markets.naesb.details import Package, Post
from ebthub.markets.naesb.settings import NaesbSettings
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import codes, elements, reports
from ebthub.pgp import mime
from ebthub.store.database import StorageError
from ebthub.web import form_writing
from ebthub.web.caller import Answer, BadAnswer

LEAST_TRIES = 3
# A gateway's word that it passed the request on and got no proper answer. The last two are Cloudflare's.
_LOST_BEHIND_A_GATEWAY = (502, 504, 520, 524)


@dataclass
class _Tries:
    # None if the next try must take a new one.
    refnum: str | None
    may_have_arrived: bool

    @classmethod
    def before(cls, push: Push) -> "_Tries":
        details = Post.of(push.delivery.details)
        # Of tries from before these details were kept, the outcome is unknown.
        unknown = push.row.in_flight or (
            push.is_retry if details.may_have_arrived is None else details.may_have_arrived
        )
        refnum = details.refnum if "refnum" in details.model_fields_set else _refnum(push, push.delivery.placed_at)
        return cls(refnum, bool(unknown or push.delivery.downloaded_at))


def untried(copy: NewDelivery) -> NewDelivery:
    """A copy of an earlier delivery starts afresh."""
    return replace(copy, details=copy.details.without("refnum", "may_have_arrived"))


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    return posting.tasks(node, tx, MARKET, send)


def next_wait(tries: int, since_first: float, window: float) -> float | None:
    """After `tries` failures. None when it has become an exchange failure."""
    if tries >= LEAST_TRIES and since_first >= window:
        return None
    return max(1, min(5 * 3 ** min(tries - 1, 10), window / 3, window - since_first))


async def send(node: Node, push: Push) -> None:
    tries = _Tries.before(push)
    try:
        partner = await node.read(parties.get, push.delivery.party_id)
        answer = await _post(node, push, partner, tries)
        fields = reports.fields_of(answer.body)
        _require_verdict(answer, codes.code_of(fields.get("request-status", "")), push, Terms.of(partner), tries)
    except StorageError:
        raise
    except HubError as error:
        await node.write_for(push.delivery.party_id, _note_failure, push, tries, str(error))
        return

    def note(tx: Tx) -> None:
        push.done(tx)
        push.pass_on(tx, answer.body, Package(retried=tries.may_have_arrived), fields.get("trans-id", "")[:40] or None)

    await node.write_for(push.delivery.party_id, note)


def _require_verdict(answer: Answer, code: str | None, push: Push, terms: Terms, tries: _Tries) -> None:
    """Raises BadAnswer if it must be tried again, and leaves in `tries` what the next try must know."""
    _require_login(answer)
    is_success = 200 <= answer.status < 300
    if code == "EEDM121":
        if tries.may_have_arrived or not push.is_retry:
            return
        tries.refnum = None
        raise BadAnswer("it answered EEDM121 (Duplicate refnum), though it has taken no earlier try")
    # A refused file is its sender's to send again. A 997 is our own, so it is we who keep trying.
    is_ours_refused = push.delivery.kind == "997" and (code or "").startswith("E")
    if is_success and code not in (None, "EEDM999") and not is_ours_refused:
        return
    if code is None or not code.startswith("E"):
        tries.may_have_arrived |= is_success or bool(code) or answer.status in _LOST_BEHIND_A_GATEWAY
    elif not (tries.may_have_arrived or terms.uses_refnum_orig):
        # It may have noted the number and not the file. A later "duplicate" would then prove nothing.
        tries.refnum = None
    raise BadAnswer(f"it answered {answer.status} with {code or 'no request-status that can be read'}")


def _refnum(push: Push, moment: float) -> str:
    return f"{int(moment * 1000)}{push.delivery.id:09}"


async def _post(node: Node, push: Push, partner: Party, tries: _Tries) -> Answer:
    delivery, details = push.delivery, Post.of(push.delivery.details)
    link = await node.read(links.of, partner)
    # Version 4.0 wants each try numbered too. The count keeps two apart even if the clock has not moved.
    refnum = _refnum(push, node.hub.now() + push.row.tries if push.is_retry else delivery.placed_at)
    tries.refnum = tries.refnum or refnum
    refnum = refnum if push.is_retry else tries.refnum
    required, agreed = elements.to_send(details, partner.id, Terms.of(partner), refnum, tries.refnum)
    content_type, before, after = (details.content_type, b"", b"") if details.clear else mime.wrapping()
    form = form_writing.form(required, elements.FILE, content_type, delivery.doc_id, agreed)
    login, leaving = form_writing.basic_login(link.user, link.password), partial(_note_leaving, push=push, tries=tries)
    with calling.caller(node, link) as caller:
        try:
            return await posting.post(
                node, push, caller, link.url, form.around(before, after), reports.LARGEST, leaving, login
            )
        except HubError:
            tries.may_have_arrived |= caller.has_sent
            raise


async def try_login(node: Node, partner: Party) -> int:
    """Asks for the upload form, so nothing is posted. Returns the HTTP status, since a partner need not have one."""
    link = await node.read(links.of, partner)
    with calling.caller(node, link) as caller:
        login, within = form_writing.basic_login(link.user, link.password), node.settings.peers.timeout
        answer = await caller.request("GET", link.url, login, None, within=within, limit=reports.LARGEST)
    # Not 403: a server may forbid all but POST.
    if answer.status == 401:
        _require_login(answer)
    return answer.status


def _require_login(answer: Answer) -> None:
    if answer.status in (401, 403):
        raise BadAnswer(f"it refused our login ({answer.status}); check --remote-user and --remote-password-file")


def _note_leaving(tx: Tx, push: Push, tries: _Tries) -> None:
    """What will stand if the hub stops before the answer is stored."""
    push_queue.change(tx, push.delivery.id, in_flight=True)
    mailboxes.annotate(tx, push.delivery, Post(refnum=tries.refnum, may_have_arrived=True))


def _note_failure(tx: Tx, push: Push, known: _Tries, cause: str) -> None:
    mailboxes.annotate(tx, push.delivery, Post(**vars(known)))
    tries, since_first = push.row.tries + 1, tx.now - (push.row.first_tried_at or tx.now)
    if wait := next_wait(tries, since_first, tx.settings.of(NaesbSettings).retry_window):
        push.retry(tx, cause, wait)
        return
    cause = f"exchange failure after {tries} tries in {span(since_first)}; the last time, {cause}"
    push.hold(tx, cause)
    push.pass_on(tx, cause.encode(), Arrival(failed=True))
