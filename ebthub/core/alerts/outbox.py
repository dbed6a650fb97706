"""E-mail, written in the same transaction as its cause and kept until a server has taken it."""

from collections.abc import Sequence

from sqlalchemy import delete, func, insert, select, update

from ebthub.basics.errors import NotFound
from ebthub.basics.stamps import MINUTE
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.hub import Record, Tx
from ebthub.store.tables import outbox, parties

_FIRST_RETRY = 2
_LONGEST_RETRY = 15 * MINUTE
_PARTY = "party "
_IS_UNSENT = outbox.c.sent_at.is_(None)
_UNSENT = select(outbox).where(_IS_UNSENT)


def queue(tx: Tx, address: str, subject: str, body: str, party_id: str = "") -> None:
    """`party_id` is the party that the mail is about. The address is that party's, or the operator's."""
    holders = (_PARTY + party_id, "operator", "escalation")
    addressee = next((each for each in holders if _address_of(tx, each) == address), None)
    mail = {"address": address, "addressee": addressee, "subject": subject, "body": body}
    tx.execute(insert(outbox).values(**mail, queued_at=tx.now, ready_at=tx.now, tries=0))


def _address_of(tx: Tx, addressee: str) -> str | None:
    own = {"operator": tx.settings.hub.operator_email, "escalation": tx.settings.alerts.escalation_email}
    if addressee in own:
        return own[addressee]
    address: str | None = tx.value(select(parties.c.email).filter_by(id=addressee.removeprefix(_PARTY)))
    return address


def readdress(tx: Tx) -> None:
    """Waiting mail follows its addressee to a new address. Mail for others at the old address stays there."""
    waiting = select(outbox.c.addressee, outbox.c.address).where(_IS_UNSENT, outbox.c.addressee.is_not(None))
    for addressee, old in tx.rows(waiting.distinct()):
        if (new := _address_of(tx, addressee)) and new != old:
            theirs = update(outbox).where(_IS_UNSENT).filter_by(addressee=addressee, address=old)
            tx.execute(theirs.values(address=new, tries=0, error=None, ready_at=tx.now))


def unsent(tx: Tx) -> Sequence[Record]:
    return tx.rows(_UNSENT.order_by(outbox.c.id))


def due(tx: Tx, limit: int = 50, *, failing: bool | None = None) -> Sequence[Record]:
    """With `failing`, only the mail that has an error, or only the mail that has none."""
    ready = _UNSENT.where(outbox.c.ready_at <= tx.now)
    if failing is not None:
        ready = ready.where(outbox.c.error.is_not(None) if failing else outbox.c.error.is_(None))
    return tx.rows(ready.order_by(outbox.c.tries, outbox.c.id).limit(limit))


def mark_failing(tx: Tx) -> None:
    """New mail for an address that is failing counts as failing too, so that it cannot delay other new mail."""
    errors = select(outbox.c.address, func.max(outbox.c.error)).where(_IS_UNSENT, outbox.c.error.is_not(None))
    for address, error in tx.rows(errors.group_by(outbox.c.address)):
        tx.execute(update(outbox).where(_IS_UNSENT).filter_by(address=address, error=None).values(error=error))


def note_try(tx: Tx, mail: Record, error: str | None, *, counts: bool = True) -> None:
    # Never given up: a refusal that calls itself permanent is often a setting that someone will mend.
    retry = tx.now + min(_FIRST_RETRY * 2 ** min(mail.tries, 20), _LONGEST_RETRY)
    result = {"ready_at": retry} if error else {"sent_at": tx.now}
    # Its address may have been mended meanwhile.
    same = update(outbox).filter_by(id=mail.id, address=mail.address)
    tx.execute(same.values(**result, error=error, tries=mail.tries + counts))


def drop(tx: Tx, numbers: Sequence[int], addresses: Sequence[str], reason: str) -> int:
    """Give up on the waiting mail that has one of these numbers or addresses. Returns how many there were."""
    waiting = unsent(tx)
    chosen: dict[int, Record] = {}
    for wanted in (*numbers, *(each.casefold() for each in addresses)):
        if not (found := {mail.id: mail for mail in waiting if wanted in (mail.id, mail.address.casefold())}):
            named = f"has the number {wanted}" if isinstance(wanted, int) else f"is for {one_line(str(wanted))}"
            raise NotFound(f"no waiting e-mail {named}")
        chosen |= found
    for mail in chosen.values():
        tx.execute(delete(outbox).filter_by(id=mail.id))
        audit.record(tx, "mail.dropped", f"e-mail {mail.id}", to=mail.address, title=mail.subject, reason=reason)
    return len(chosen)


def waiting(tx: Tx) -> int:
    return int(tx.value(select(func.count()).select_from(outbox).where(_IS_UNSENT)))


def an_error(tx: Tx) -> str | None:
    error: str | None = tx.value(select(func.max(outbox.c.error)).where(_IS_UNSENT))
    return error
