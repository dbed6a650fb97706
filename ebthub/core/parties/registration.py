"""Add a party, or change one, from what an operator typed. Commands and the console both come here."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ebthub.basics.errors import HubError
from ebthub.core.custody import mailboxes
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import hub_keys, links, logins, operators, parties, party_keys, passwords
from ebthub.core.parties.parties import Party, Role
from ebthub.pgp import keys
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.legacy import Legacy

# A market's own rule for a party as it now stands. Raising HubError undoes the change.
Rule = Callable[[Tx, Party], None]


@dataclass(frozen=True)
class Particulars:
    """What is None is not given: it stays as it is, or takes its default."""

    name: str | None = None
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    email: str | None = None
    phone: str | None = None
    duns: str | None = None
    url: str | None = None
    ca: str | None = None
    remote_user: str | None = None
    remote_password: str | None = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict)


def add(hub: Hub, actor: str, role: Role, party_id: str, given: Particulars, key_files: Sequence[bytes]) -> Party:
    return add_with_keys(
        hub, actor, role, party_id, given, read_first_keys(hub, key_files, given.options.get("allow") or ())
    )


def read_first_keys(hub: Hub, key_files: Sequence[bytes], allow: Collection[Legacy] = ()) -> list[PublicKey]:
    with hub.read() as tx:
        everyones = party_keys.everyones(tx)
    public = [key for data in key_files for key in keys.read_update(data, (), everyones, allow)]
    if revoked := [key.fingerprint for key in public if key.revoked]:
        raise keys.UnusableKey(f"key {revoked[0]} is unusable: it is revoked")
    return public


def read_keys(hub: Hub, party: Party, key_file: bytes) -> list[PublicKey]:
    with hub.read() as tx:
        own, everyones = party_keys.of(tx, party.id), party_keys.everyones(tx)
    return keys.read_update(key_file, own, everyones, party.allow)


def add_with_keys(
    hub: Hub,
    actor: str,
    role: Role,
    party_id: str,
    given: Particulars,
    public: Sequence[PublicKey],
    rule: Rule | None = None,
) -> Party:
    fields = {"name": "", "user_id": "", "email": "", **_fields(given)}
    if "password_hash" not in fields:
        raise HubError("a password is needed")
    with hub.change(actor) as tx:
        party = parties.add(tx, Party(party_id, role, **fields, options=_options(tx, party_id, given)))
        if rule:
            rule(tx, party)
        # A party that is added anew does not inherit the keys it had before it was removed.
        party_keys.drop(tx, party.id, party_keys.of(tx, party.id))
        store_keys(tx, party, public)
    return party


def edit(hub: Hub, actor: str, role: Role | None, party_id: str, given: Particulars, rule: Rule | None = None) -> Party:
    fields = _fields(given)
    with hub.change(actor) as tx:
        party, options = parties.get(tx, party_id, role), _options(tx, party_id, given)
        if not (fields or options):
            raise HubError("nothing to change was given")
        party = parties.edit(tx, party, options, **fields)
        if rule:
            rule(tx, party)
    return party


def remove(tx: Tx, party: Party, *, force: bool = False) -> None:
    if (waiting := mailboxes.depths(tx).get(party.id)) and not force:
        raise HubError(f"{party.id} has yet to collect {waiting} from its mailbox; let it, or use --force")
    parties.remove(tx, party)
    operators.remove_participants(tx, party.id)


def add_keys(hub: Hub, actor: str, party_id: str, key_file: bytes) -> list[PublicKey]:
    with hub.read() as tx:
        party = parties.get(tx, party_id)
    public = read_keys(hub, party, key_file)
    with hub.change(actor) as tx:
        store_keys(tx, party, public)
    return public


def key_warning(tx: Tx, party_id: str) -> str:
    """Empty if no other party has one of its keys. A participant is not told who."""
    if not (others := party_keys.sharers(tx, party_id)) or tx.participant:
        return ""
    return f" Warning: {', '.join(others)} has the same key, and so can sign for {party_id} and read its mail."


def summary(tx: Tx, party: Party) -> dict[str, Any]:
    return {
        "id": party.id,
        "role": party.role,
        "name": party.name,
        "status": party.status,
        "user": party.user_id,
        "email": party.email,
        "phone": party.phone,
        "duns": party.duns,
        **logins.summary(tx, logins.PARTY, party.id),
        "keys": [key.fingerprint for key in party_keys.of(tx, party.id)],
        **{name: value for name, value in party.options.items() if not _is_private(name)},
    }


def store_keys(tx: Tx, party: Party, public: Sequence[PublicKey]) -> None:
    # A trading partner may be one of our own subscribers, and the hub is then both ends.
    own = {row.fingerprint for row in hub_keys.states(tx)} if party.role is not Role.PARTNER else set()
    if mistaken := [key.fingerprint for key in public if key.fingerprint in own]:
        raise HubError(f"key {mistaken[0]} is this hub's own; give the public key of {party.id}")
    party_keys.add(tx, party, public)


def _is_private(option: str) -> bool:
    return option in ("ca", "remote_password") or option.startswith("_")


def _fields(given: Particulars) -> dict[str, Any]:
    fields: dict[str, Any] = {"name": given.name, "user_id": given.user, "email": given.email, "phone": given.phone}
    fields = {name: value for name, value in fields.items() if value is not None}
    if given.duns is not None:
        fields["duns"] = given.duns or None
    if given.password is not None:
        if not given.password or not given.password.isprintable():
            raise HubError("a password must be printable text on one line")
        fields["password_hash"] = passwords.hashed(given.password)
    return fields


def _options(tx: Tx, party_id: str, given: Particulars) -> dict[str, Any]:
    link = links.options(tx, party_id, given.url, given.ca, given.remote_user, given.remote_password)
    return {**{name: value for name, value in given.options.items() if value is not None}, **link}
