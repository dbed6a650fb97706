"""Those who log in to the hub: its subscribers, peer hubs, and each market's own kinds."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any

from sqlalchemy import bindparam, func, select, update

from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.text import one_line
from ebthub.config import ADDRESS
from ebthub.core import audit
from ebthub.core.alerts import outbox
from ebthub.core.custody import messages
from ebthub.core.hub import Record, Tx
from ebthub.core.parties import roster
from ebthub.pgp.legacy import Legacy
from ebthub.store.tables import parties

_BY_ID = select(parties).filter_by(id=bindparam("id"))
_EVERY = (
    select(parties)
    .where(parties.c.removed_at.is_(None) | (parties.c.good_through >= bindparam("as_of")))
    .where(parties.c.role == func.coalesce(bindparam("role", type_=parties.c.role.type), parties.c.role))
    .order_by("id")
)


class Role(StrEnum):
    SUBSCRIBER = "subscriber"
    PEER = "peer"
    # A trading partner that has a server of its own.
    PARTNER = "partner"
    # A system that exchanges plain files with the hub.
    HOST = "host"


@dataclass(frozen=True)
class Party:
    id: str
    role: Role
    name: str
    user_id: str
    password_hash: str = field(repr=False)
    email: str
    phone: str = ""
    duns: str | None = None
    suspended: bool = False
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    added_at: float = 0
    removed_at: float | None = None
    # The last message that came while it was in good standing, if it has been removed since.
    good_through: int | None = None

    def stood_well_at(self, message_id: int) -> bool:
        """For one that has been removed: a verdict that was right when a message came is not undone."""
        return message_id <= (self.good_through or 0)

    def was_suspended_at(self, message_id: int) -> bool:
        return self.suspended and not self.stood_well_at(message_id)

    @property
    def allow(self) -> list[Legacy]:
        return [Legacy(name) for name in self.options.get("allow", ())]

    @property
    def may_use_old_tls(self) -> bool:
        return Legacy.OLD_TLS in self.allow

    @property
    def keep_listed(self) -> bool:
        """Whether a downloaded document stays in the Directory until it is acknowledged."""
        return bool(self.options.get("keep_listed"))

    @property
    def is_test(self) -> bool:
        """Its traffic is for testing, and must never reach a real subscriber."""
        return bool(self.options.get("test"))

    @property
    def discards(self) -> bool:
        return bool(self.options.get("discard"))

    @property
    def status(self) -> str:
        if self.removed_at is not None:
            return "removed"
        return "suspended" if self.suspended else "good"


def find(tx: Tx, party_id: str, *, as_of: int | None = None) -> Party | None:
    party = _party(row) if (row := tx.row(_BY_ID, id=party_id)) else None
    return party if party and (party.removed_at is None or (as_of and party.stood_well_at(as_of))) else None


def removed_at(tx: Tx, party_id: str) -> float | None:
    """None for a party that is present, or that was never here."""
    return row.removed_at if (row := tx.row(_BY_ID, id=party_id)) else None


def with_duns(tx: Tx, duns: str, *, as_of: int | None = None) -> Party | None:
    if row := tx.row(select(parties).filter_by(duns=duns)):
        return _party(row)
    return next((each for each in every(tx, as_of=as_of) if each.duns == duns), None) if as_of else None


def with_user(tx: Tx, role: Role, user_id: str) -> Party | None:
    row = tx.row(select(parties).filter_by(role=role, user_id=user_id, removed_at=None))
    return _party(row) if row else None


def on_record(tx: Tx, party_id: str) -> Party:
    """The party that a stored message names, even if it has since been removed."""
    row = tx.row(_BY_ID, id=party_id)
    if row is None:
        raise NotFound(f"there is no party {one_line(party_id)}")
    return _party(row)


def get(tx: Tx, party_id: str, role: Role | None = None) -> Party:
    party = find(tx, party_id)
    if party is None or role not in (None, party.role):
        raise NotFound(f"there is no {role or 'party'} {one_line(party_id)}")
    return party


def every(tx: Tx, role: Role | None = None, *, as_of: int | None = None) -> list[Party]:
    """With `as_of`, those too that were removed only after that message came."""
    return [_party(row) for row in tx.rows(_EVERY, role=role, as_of=as_of or None)]


def require_addable(tx: Tx, party: Party) -> None:
    if party.id == tx.settings.hub.id:
        raise HubError(f"{party.id} is this hub's own id")
    for existing in every(tx):
        if existing.id.casefold() == party.id.casefold():
            raise HubError(f"there is already a {existing.role} {existing.id}")
    _check(tx, party)


def add(tx: Tx, party: Party) -> Party:
    require_addable(tx, party := replace(party, added_at=tx.now))
    tx.execute(tx.upsert(parties, **asdict(party)).values(asdict(party)))
    audit.record(tx, "party.added", party.id, role=party.role)
    outbox.readdress(tx)
    roster.changed(tx)
    return party


def edit(tx: Tx, party: Party, options: Mapping[str, Any] | None = None, **fields: Any) -> Party:
    edited = replace(party, **fields, options={**party.options, **(options or {})})
    _check(tx, edited)
    tx.execute(update(parties).where(parties.c.id == party.id).values(asdict(edited)))
    # Names only: some of the values are secret.
    audit.record(tx, "party.edited", party.id, changed=sorted([*fields, *(options or ())]))
    outbox.readdress(tx)
    roster.changed(tx)
    return edited


def note(tx: Tx, party_id: str, /, **options: Any) -> None:
    """What the hub has found out about a party by itself."""
    if (noted := {**(known := on_record(tx, party_id).options), **options}) != known:
        tx.execute(update(parties).filter_by(id=party_id).values(options=noted))
        roster.changed(tx)


def set_suspended(tx: Tx, party: Party, suspended: bool) -> None:
    tx.execute(update(parties).where(parties.c.id == party.id).values(suspended=suspended))
    audit.record(tx, "party.suspended" if suspended else "party.resumed", party.id)
    roster.changed(tx)


def remove(tx: Tx, party: Party) -> None:
    # Its DUNS is free for another, and still names it in what it sent.
    options = {**party.options, "_former_duns": party.duns}
    ended = {"removed_at": tx.now, "suspended": True, "duns": None, "options": options}
    good_through = 0 if party.suspended else messages.latest(tx)
    tx.execute(update(parties).filter_by(id=party.id).values(**ended, good_through=good_through))
    audit.record(tx, "party.removed", party.id)
    roster.changed(tx)


def _party(row: Record) -> Party:
    return Party(**{**row._asdict(), "role": Role(row.role), "duns": row.duns or row.options.get("_former_duns")})


def _check(tx: Tx, party: Party) -> None:
    for label, text, longest in (("id", party.id, 64), ("name", party.name, 200), ("user", party.user_id, 200)):
        if not text or text != text.strip() or not text.isprintable() or len(text) > longest:
            raise HubError(f"the {label} must be 1 to {longest} printable characters, with no space at either end")
    if not re.fullmatch(ADDRESS, party.email):
        raise HubError(f"{one_line(party.email)} is not an e-mail address")
    if not party.phone.isprintable():
        raise HubError("the telephone number must be printable text on one line")
    # These log in by user name alone.
    if (
        party.role not in (Role.SUBSCRIBER, Role.PEER)
        and (twin := with_user(tx, party.role, party.user_id))
        and twin.id != party.id
    ):
        raise HubError(f"{twin.id} already logs in as {party.user_id}")
    if party.duns is not None:
        if not re.fullmatch(r"[0-9A-Za-z]{9,13}", party.duns):
            raise HubError("a DUNS number has 9 to 13 digits or letters")
        if holder := tx.value(select(parties.c.id).where(parties.c.duns == party.duns, parties.c.id != party.id)):
            raise HubError(f"DUNS {party.duns} already belongs to {holder}")
