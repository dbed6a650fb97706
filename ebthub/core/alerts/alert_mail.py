"""The words of the e-mails about an alert, and who gets them."""

from collections.abc import Iterable, Sequence

from ebthub.basics.stamps import span, stamp
from ebthub.core.alerts import outbox
from ebthub.core.alerts.kinds import AlertKind, Nature
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import parties

_MOST_CASES = 200


def tell(tx: Tx, kind: AlertKind, party_id: str, cases: Sequence[Record]) -> None:
    # One that has left must still hear of what it sent.
    party = parties.on_record(tx, party_id) if party_id else None
    operator = None if kind.nature is Nature.NOTICE else tx.settings.hub.operator_email
    _send(tx, [party.email if party else None, operator], kind.title, party_id, [*_lines(cases), kind.advice])


def escalate(tx: Tx, number: int, kind: AlertKind, party_id: str, cases: Sequence[Record]) -> None:
    settings = tx.settings
    call = f"Nobody has acknowledged alert {number} in {span(settings.alerts.escalate_after)}."
    if party := parties.find(tx, party_id):
        reach = f"at {party.phone}" if party.phone else f"(no number is on file; its e-mail is {party.email})"
        call += f" Telephone {party.name}, {party.id}, {reach}."
    addresses = [settings.hub.operator_email, settings.alerts.escalation_email]
    closing = f"When it is in hand, run `ebthub alerts ack {number}`."
    _send(tx, addresses, f"Escalated: {kind.title}", party_id, [call, *_lines(cases), closing])


def _lines(cases: Sequence[Record]) -> list[str]:
    lines = [f"{stamp(case.raised_at)}  {case.detail}" for case in cases[:_MOST_CASES]]
    if len(cases) > len(lines):
        lines.append(f"and {len(cases) - len(lines)} more; the hub's operator has the whole list.")
    return lines


def _send(tx: Tx, addresses: Iterable[str | None], title: str, party_id: str, paragraphs: Sequence[str]) -> None:
    hub = tx.settings.hub
    subject = f"[{hub.id}] {title}" + (f" ({party_id})" if party_id else "")
    signature = ", ".join(filter(None, (hub.title, hub.operator_email, hub.phone)))
    for address in dict.fromkeys(filter(None, addresses)):
        outbox.queue(tx, address, subject, "\n\n".join((f"{title}.", *paragraphs, signature)) + "\n", party_id)
