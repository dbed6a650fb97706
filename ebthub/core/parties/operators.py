"""The people who run the hub, and the tickets that stand for their logins. Only a ticket's hash is stored."""

import hashlib
import re
import secrets
from dataclasses import dataclass, field
from enum import StrEnum

from sqlalchemy import delete, func, insert, select, update

from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.stamps import MINUTE
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import logins, parties
from ebthub.store.tables import operators, tickets

LINK_LIFETIME = 15 * MINUTE
SECOND_FACTOR_PLACE = "second factor of {}"


class Rank(StrEnum):
    VIEWER = "viewer"
    ADMINISTRATOR = "administrator"
    # Sees one party's affairs, and no other's.
    PARTICIPANT = "participant"


class Ticket(StrEnum):
    SESSION = "session"
    LINK = "link"
    TOKEN = "token"


@dataclass(frozen=True)
class Operator:
    id: str
    rank: Rank
    password_hash: str = field(repr=False)
    party_id: str | None = None
    has_second_factor: bool = False

    @property
    def may_act(self) -> bool:
        return self.rank is Rank.ADMINISTRATOR


def find(tx: Tx, name: str) -> Operator | None:
    row = tx.row(select(operators).filter_by(name=name))
    return _operator(row) if row else None


def _operator(row: Record) -> Operator:
    has_second_factor = bool((row.second_factor or {}).get("is_on"))
    return Operator(row.name, Rank(row.role), row.password_hash, row.party_id, has_second_factor)


def get(tx: Tx, name: str) -> Operator:
    if operator := find(tx, name):
        return operator
    raise NotFound(f"there is no operator {one_line(name)}")


def listing(tx: Tx, only: str | None = None) -> list[dict[str, object]]:
    tokens = select(func.count()).where(tickets.c.operator == operators.c.name, tickets.c.kind == Ticket.TOKEN)
    everyone = select(operators, tokens.scalar_subquery().label("tokens")).order_by(operators.c.name)
    return [
        {
            "name": row.name,
            "role": row.role,
            "party": row.party_id,
            "tokens": row.tokens,
            "second_factor": _operator(row).has_second_factor,
            **logins.summary(tx, logins.OPERATOR, row.name),
        }
        for row in tx.rows(everyone.where(operators.c.name == only) if only else everyone)
    ]


def add(tx: Tx, name: str, rank: Rank, password_hash: str, party_id: str | None = None) -> None:
    if (rank is Rank.PARTICIPANT) != bool(party_id):
        raise HubError("a participant needs --party, and no other role takes it")
    party_id = party_id and parties.get(tx, party_id).id
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise HubError("an operator's name has up to 64 letters, digits and . _ @ -")
    if find(tx, name):
        raise HubError(f"there is already an operator {name}")
    tx.execute(
        insert(operators).values(name=name, role=rank, password_hash=password_hash, added_at=tx.now, party_id=party_id)
    )
    audit.record(tx, "operator.added", name, role=rank, party=party_id)


def set_password(tx: Tx, name: str, password_hash: str) -> None:
    tx.execute(update(operators).filter_by(name=get(tx, name).id).values(password_hash=password_hash))
    tx.execute(delete(tickets).filter_by(operator=name).where(tickets.c.kind != Ticket.TOKEN))
    audit.record(tx, "operator.password-changed", name)


def remove(tx: Tx, name: str) -> None:
    revoke_all(tx, name)
    tx.execute(delete(operators).filter_by(name=name))
    audit.record(tx, "operator.removed", name)


def remove_participants(tx: Tx, party_id: str) -> None:
    """They leave with their party: its id may be given to another."""
    for name in tx.values(select(operators.c.name).filter_by(party_id=party_id)):
        remove(tx, name)


def revoke_all(tx: Tx, name: str) -> None:
    tx.execute(delete(tickets).filter_by(operator=get(tx, name).id))
    audit.record(tx, "operator.tickets-revoked", name)


def issue(tx: Tx, name: str, kind: Ticket, lifetime: float | None = None) -> str:
    lifetime = {Ticket.SESSION: tx.settings.console.session_lifetime, Ticket.LINK: LINK_LIFETIME}.get(kind, lifetime)
    secret = secrets.token_urlsafe(32)
    times = {"issued_at": tx.now, "used_at": tx.now, "expires_at": lifetime and tx.now + lifetime}
    tx.execute(delete(tickets).where(tickets.c.expires_at < tx.now))
    tx.execute(insert(tickets).values(hash=_hash(secret), kind=kind, operator=get(tx, name).id, **times))
    audit.record(tx, "operator.logged-in" if kind is Ticket.SESSION else f"operator.{kind}-issued", name)
    return secret


@dataclass(frozen=True)
class Standing:
    operator: Operator
    idle: float
    notice: str | None


def check(tx: Tx, secret: str, kind: Ticket) -> Standing | None:
    row = tx.row(select(tickets).filter_by(hash=_hash(secret), kind=kind))
    if row is None or (row.expires_at and row.expires_at <= tx.now):
        return None
    if kind is Ticket.SESSION and tx.now - row.used_at >= tx.settings.console.session_idle:
        return None
    return Standing(get(tx, row.operator), tx.now - row.used_at, row.notice)


def touch(tx: Tx, secret: str, notice: str | None = None) -> None:
    tx.execute(update(tickets).filter_by(hash=_hash(secret)).values(used_at=tx.now, notice=notice))


def withdraw(tx: Tx, secret: str) -> None:
    tx.execute(delete(tickets).filter_by(hash=_hash(secret)))


def log_out(tx: Tx, name: str, secret: str) -> None:
    withdraw(tx, secret)
    audit.record(tx, "operator.logged-out", name)


def redeem(tx: Tx, link: str) -> str | None:
    """Trade a one-time link for a session."""
    if (standing := check(tx, link, Ticket.LINK)) is None:
        return None
    withdraw(tx, link)
    return issue(tx, standing.operator.id, Ticket.SESSION)


def _hash(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
