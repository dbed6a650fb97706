"""The days on which each schema set is accepted, and the mail that tells the parties of them."""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from sqlalchemy import delete, insert, select, update

from ebthub.basics.stamps import local
from ebthub.core import audit
from ebthub.core.alerts import outbox
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.documents.judgement import Problem
from ebthub.documents.schema_set import SchemaSet
from ebthub.documents.terms import Term
from ebthub.markets.ontario.tables import schema_terms

_NOTICE = timedelta(days=7)
_EVERY = select(schema_terms.c.name, schema_terms.c.first_day, schema_terms.c.last_day)


def every(tx: Tx) -> dict[str, Term]:
    """Of the sets that have a first or a last day."""
    return {name: Term.of(first, last) for name, first, last in tx.rows(_EVERY)}


def in_order(sets: Sequence[SchemaSet], terms: Mapping[str, Term], moment: float) -> list[SchemaSet]:
    """Those that are accepted at this moment first, so that a document which fits two is judged under such a one."""
    return sorted(sets, key=lambda each: terms.get(each.name, Term()).rank(moment))


def objection(name: str, term: Term, moment: float, *, is_test: bool, grace: float = 0) -> Problem | None:
    """Test participants may use a set early."""
    if term.is_over(moment - grace) or (term.is_early(moment) and not is_test):
        return Problem("SchemaNotInForce", f"the schema set {name} is accepted only {term}")
    return None


def change(tx: Tx, name: str, term: Term) -> None:
    if term == every(tx).get(name, Term()):
        return
    tx.execute(delete(schema_terms).filter_by(name=name))
    if term != Term():
        days = {"first_day": term.days["from"], "last_day": term.days["until"]}
        tx.execute(insert(schema_terms).values(name=name, told_at=tx.now, **days))
    audit.record(tx, "schemas.scheduled", name, first=term.days["from"], last=term.days["until"])
    _tell(tx, name, term, "New dates for a schema set")


def due_for_reminder(tx: Tx) -> dict[str, Term]:
    """Those with a first or last day in the coming week, of which nobody has been told in that week."""
    due, today = {}, local(tx.now).date()
    for row in tx.rows(select(schema_terms)):
        term, told = Term.of(row.first_day, row.last_day), local(row.told_at).date()
        if any(day and told < day - _NOTICE <= today <= day for day in (term.first, term.last)):
            due[row.name] = term
    return due


def remind(tx: Tx) -> None:
    for name, term in due_for_reminder(tx).items():
        tx.execute(update(schema_terms).filter_by(name=name).values(told_at=tx.now))
        _tell(tx, name, term, "Reminder of a schema set's dates")


def _tell(tx: Tx, name: str, term: Term, subject: str) -> None:
    own = tx.settings.hub
    lines = [f"{own.title} accepts documents in the schema set {name} {term}."]
    if term != Term():
        lines.append("On other days it rejects them. The days are in Eastern Standard Time.")
    if term.is_early(tx.now):
        lines.append("Test participants may use the set already.")
    lines.append(
        "`ebthub spoke sync` downloads the hub's schema sets automatically. With other software, ask us for them."
    )
    for party in parties.every(tx):
        if party.role in (Role.SUBSCRIBER, Role.PEER) and not party.discards:
            title = f"[{own.id}] {subject}: {name} ({party.id})"
            outbox.queue(tx, party.email, title, "\n\n".join(lines) + "\n", party.id)
