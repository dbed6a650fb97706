"""Alerts. All the cases of one kind for one party make one alert, so that an outage is not a mail storm.

Details go into e-mail and are stored in clear: they may name a document, and must never quote one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import insert, select, update

from ebthub.basics.errors import NotFound
from ebthub.basics.stamps import DAY, stamp
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.alerts import alert_mail
from ebthub.core.alerts.kinds import AlertKind, Nature, by_code
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import parties
from ebthub.store.tables import alert_cases, alerts

# A sender should hear of each faulty document at once, so events may send this many e-mails in a row.
EVENT_MAILS = 10
QUIET = 7 * DAY

_OPEN = select(alerts).where(alerts.c.cleared_at.is_(None)).order_by(alerts.c.id)


@dataclass(frozen=True)
class Alert:
    id: int
    kind: AlertKind
    party_id: str
    raised_at: float
    updated_at: float
    mails: int
    mailed_at: float | None
    acknowledged_at: float | None
    acknowledged_by: str | None
    escalated_at: float | None
    cleared_at: float | None

    @classmethod
    def of(cls, row: Record) -> "Alert":
        return cls(**{**row._asdict(), "kind": by_code()[row.kind]})

    @property
    def state(self) -> str:
        stages = {"cleared": self.cleared_at, "acknowledged": self.acknowledged_at, "escalated": self.escalated_at}
        return next((name for name, moment in stages.items() if moment), "open")


def report(tx: Tx, kind: AlertKind, party_id: str, subject: str, detail: str) -> None:
    """`party_id` is who should act, besides the operator; "" for nobody. `subject` tells cases apart."""
    report_all(tx, kind, party_id, {subject: detail})


class Report(NamedTuple):
    kind: AlertKind
    party_id: str
    subject: str
    detail: str

    def apply(self, tx: Tx) -> None:
        report(tx, *self)


def report_all(tx: Tx, kind: AlertKind, party_id: str, details: Mapping[str, str]) -> None:
    # A unique index allows one open alert of a kind for a party. If another node inserts it first, we lock that one.
    while (alert := _find(tx, kind, party_id)) is None:
        new = tx.upsert(alerts).values(kind=kind.code, party_id=party_id, mails=0, raised_at=tx.now, updated_at=tx.now)
        if number := tx.value(new.returning(alerts.c.id)):
            audit.record(tx, "alert.raised", f"alert {number}", kind=kind.code, party=party_id)
    news = False
    for subject, detail in details.items():
        key = {"alert_id": alert.id, "subject": subject}
        case = {"detail": one_line(detail, 1000), "cleared_at": None}
        if not tx.execute(update(alert_cases).filter_by(**key).values(case)).rowcount:
            tx.execute(insert(alert_cases).values(**key, **case, raised_at=tx.now, mailed=False))
            news = True
    if news:
        _change(tx, alert, updated_at=tx.now)
        _mail_if_due(tx, alert)


def clear(tx: Tx, kind: AlertKind, party_id: str, subject: str | None = None) -> None:
    """End one case, or all. The alert ends with its last."""
    if alert := _find(tx, kind, party_id):
        ending = update(alert_cases).filter_by(alert_id=alert.id, cleared_at=None).values(cleared_at=tx.now)
        tx.execute(ending if subject is None else ending.filter_by(subject=subject))
        if not cases(tx, alert, 1):
            _change(tx, alert, cleared_at=tx.now)
            audit.record(tx, "alert.cleared", f"alert {alert.id}")


def clear_about(tx: Tx, doc_ids: Sequence[str]) -> None:
    """End every open case of a condition that is about one of these documents, since nothing else would."""
    cases_of = select(alerts.c.kind, alerts.c.party_id, alert_cases.c.subject).join(alert_cases)
    still_open = (alerts.c.cleared_at.is_(None), alert_cases.c.cleared_at.is_(None))
    for code, party_id, subject in tx.rows(cases_of.where(*still_open, alert_cases.c.subject.in_(doc_ids))):
        if (kind := by_code()[code]).comes_in_floods:
            clear(tx, kind, party_id, subject)


def reconcile(tx: Tx, kind: AlertKind, present: Mapping[str, Mapping[str, str]]) -> None:
    """Make the open cases of a condition exactly `present`: for each party, details by subject."""
    known = {
        alert.party_id: {case.subject: case.detail for case in cases(tx, alert)}
        for alert in map(Alert.of, tx.rows(_OPEN.filter_by(kind=kind.code)))
    }
    for party_id, details in present.items():
        if details and details != known.get(party_id):
            report_all(tx, kind, party_id, details)
    for party_id, details in known.items():
        for subject in details.keys() - present.get(party_id, {}).keys():
            clear(tx, kind, party_id, subject)


def acknowledge(tx: Tx, number: int) -> None:
    row = tx.row(_OPEN.filter_by(id=number))
    if row is None:
        raise NotFound(f"there is no open alert {number}")
    alert = Alert.of(row)
    _change(tx, alert, acknowledged_at=tx.now, acknowledged_by=tx.actor)
    audit.record(tx, "alert.acknowledged", f"alert {number}")
    if not alert.kind.clears_itself:
        # Senders still have to hear of the cases that were waiting for a digest.
        _mail(tx, alert)
        clear(tx, alert.kind, alert.party_id)


def listing(tx: Tx, *, cleared_too: bool = False) -> list[Alert]:
    rows = tx.rows(select(alerts).order_by(alerts.c.id) if cleared_too else _OPEN)
    return [alert for alert in map(Alert.of, rows) if alert.kind.nature is not Nature.NOTICE]


def cases(tx: Tx, alert: Alert, limit: int | None = None) -> Sequence[Record]:
    query = select(alert_cases).filter_by(alert_id=alert.id).order_by("raised_at", "subject").limit(limit)
    return tx.rows(query if alert.cleared_at else query.filter_by(cleared_at=None))


def summary(tx: Tx, alert: Alert) -> dict[str, Any]:
    listed, party = cases(tx, alert), parties.find(tx, alert.party_id)
    return {
        "id": alert.id,
        "kind": alert.kind.code,
        "title": alert.kind.title,
        "party": alert.party_id or None,
        "phone": (party and party.phone) or None,
        "state": alert.state,
        "raised": stamp(alert.raised_at),
        "acknowledged_by": alert.acknowledged_by,
        "advice": alert.kind.advice,
        "count": len(listed),
        "cases": [{"subject": c.subject, "raised": stamp(c.raised_at), "detail": c.detail} for c in listed],
    }


def tend(tx: Tx) -> None:
    """Send the digests that are due, escalate what nobody has answered, and end events long quiet."""
    for alert in map(Alert.of, tx.rows(_OPEN.with_for_update(skip_locked=True))):
        _mail_if_due(tx, alert)
        unanswered = alert.state == "open" and alert.kind.nature is not Nature.NOTICE
        if unanswered and tx.now - alert.raised_at >= tx.settings.alerts.escalate_after:
            _escalate(tx, alert)
        if not alert.kind.clears_itself and tx.now - alert.updated_at >= QUIET:
            clear(tx, alert.kind, alert.party_id)


def _find(tx: Tx, kind: AlertKind, party_id: str) -> Alert | None:
    row = tx.row(_OPEN.filter_by(kind=kind.code, party_id=party_id).with_for_update())
    return Alert.of(row) if row else None


def _change(tx: Tx, alert: Alert, **values: object) -> None:
    tx.execute(update(alerts).filter_by(id=alert.id).values(values))


def _mail_if_due(tx: Tx, alert: Alert) -> None:
    allowed = 1 if alert.kind.comes_in_floods else EVENT_MAILS
    rested = tx.now - (alert.mailed_at or 0) >= tx.settings.alerts.digest_interval
    # A certification run makes fault after fault on purpose, and waits for the e-mail about each.
    on_trial = (party := parties.find(tx, alert.party_id)) and party.is_test and alert.kind.nature is Nature.EVENT
    if (rested or on_trial or alert.mails < allowed) and _mail(tx, alert):
        _change(tx, alert, mailed_at=tx.now, mails=1 if rested else alert.mails + 1)


def _mail(tx: Tx, alert: Alert) -> bool:
    unsent = {"alert_id": alert.id, "mailed": False, "cleared_at": None}
    news = tx.rows(select(alert_cases).filter_by(**unsent).order_by(alert_cases.c.raised_at))
    if not news:
        return False
    tx.execute(update(alert_cases).filter_by(**unsent).values(mailed=True))
    alert_mail.tell(tx, alert.kind, alert.party_id, news)
    return True


def _escalate(tx: Tx, alert: Alert) -> None:
    _change(tx, alert, escalated_at=tx.now)
    audit.record(tx, "alert.escalated", f"alert {alert.id}")
    alert_mail.escalate(tx, alert.id, alert.kind, alert.party_id, cases(tx, alert))
