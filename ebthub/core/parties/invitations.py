"""An invitation lets one subscriber register itself, once. Only its secret's hash is stored."""

import secrets
from typing import Any

import tomlkit
from sqlalchemy import delete, insert, select, update

from ebthub.basics.errors import HubError, NotFound
from ebthub.basics.stamps import DAY, stamp
from ebthub.basics.text import one_line
from ebthub.basics.trust import require_https
from ebthub.core import audit
from ebthub.core.alerts import outbox
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.parties import certificates, hub_keys, parties, passwords, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars
from ebthub.pgp import keys
from ebthub.store.tables import invitations
from ebthub.web.listener import url_of

DAYS = 14
_HEADING = "# An invitation to an EBT hub. It works once; keep it private. Run: ebthub spoke join FILE --folder DIR\n\n"


def issue(
    hub: Hub,
    actor: str,
    party_id: str,
    name: str,
    email: str,
    *,
    days: float = DAYS,
    is_test: bool = False,
    url: str | None = None,
) -> str:
    """Returns the file to send. It replaces any earlier invitation for that id."""
    listen, secret = hub.settings.listen, secrets.token_urlsafe(24)
    require_https(url := url or listen.url or url_of(listen.host, listen.port, listen.path))
    anchor = certificates.anchor(hub)
    stored = {
        "id": party_id,
        "password_hash": passwords.hashed(secret),
        "name": name,
        "email": email,
        "is_test": is_test,
    }
    with hub.change(actor) as tx:
        parties.require_addable(tx, Party(party_id, Role.SUBSCRIBER, name, party_id, "", email))
        tx.execute(delete(invitations).filter_by(id=party_id))
        tx.execute(insert(invitations).values(**stored, expires_at=(expires := tx.now + days * DAY)))
        audit.record(tx, "invitation.issued", party_id, expires=stamp(expires))
        certificates.note(tx)
        published = hub_keys.published(tx)
    told = {
        "hub": hub.settings.hub.id,
        "url": url,
        "id": party_id,
        "name": name,
        "secret": secret,
        "expires": stamp(expires),
    }
    blocks = {"hub_key": keys.armoured(published), "certificate": anchor}
    return _HEADING + tomlkit.dumps(
        told | {key: tomlkit.string(f"\n{text}", multiline=True) for key, text in blocks.items()}
    )


def find(tx: Tx, party_id: str) -> Record | None:
    return tx.row(select(invitations).filter_by(id=party_id))


def listing(tx: Tx) -> list[dict[str, Any]]:
    return [
        {
            **{name: getattr(row, name) for name in ("id", "name", "email")},
            "state": "used" if row.used_with else "open" if tx.now < row.expires_at else "expired",
            "expires": stamp(row.expires_at),
            "fingerprint": row.used_with,
        }
        for row in tx.rows(select(invitations).order_by("id"))
    ]


def withdraw(tx: Tx, party_id: str) -> None:
    if not tx.execute(delete(invitations).filter_by(id=party_id, used_with=None)).rowcount:
        raise NotFound(f"there is no unused invitation for {one_line(party_id)}")
    audit.record(tx, "invitation.withdrawn", party_id)


def redeem(hub: Hub, invitation: Record, key_file: bytes, password: str) -> None:
    """Blocks. The spoke that has used it may ask again, in case it missed the answer."""
    public = registration.read_first_keys(hub, [key_file])
    if len(public) != 1:
        raise HubError("a spoke joins with one key")
    fingerprint = public[0].fingerprint
    if invitation.used_with:
        with hub.read() as tx:
            party = parties.find(tx, invitation.id)
        if invitation.used_with == fingerprint and party and passwords.matches(party.password_hash, password):
            return
        raise HubError("this invitation has been used; if that was not you, tell the hub's operator at once")
    if hub.now() >= invitation.expires_at:
        raise HubError(f"this invitation expired on {stamp(invitation.expires_at)}; ask the hub's operator for another")

    def use(tx: Tx, party: Party) -> None:
        unused = update(invitations).filter_by(id=party.id, password_hash=invitation.password_hash, used_with=None)
        if not tx.execute(unused.values(used_with=fingerprint)).rowcount:
            raise HubError("this invitation has just been used or withdrawn")
        audit.record(tx, "invitation.used", party.id, fingerprint=fingerprint)
        own = tx.settings.hub
        body = (
            f"{party.name}, {party.id}, has joined {own.title} with the key {fingerprint}.\n\n"
            f"Confirm that fingerprint by telephone. If it is not theirs, run: ebthub subscriber remove {party.id}\n"
        )
        outbox.queue(tx, own.operator_email, f"[{own.id}] A subscriber has joined ({party.id})", body)

    options: dict[str, Any] = {"test": invitation.is_test or None, hub_keys.KNOWN_TO_PARTY: []}
    given = Particulars(invitation.name, invitation.id, password, invitation.email, options=options)
    registration.add_with_keys(hub, f"invitation:{invitation.id}", Role.SUBSCRIBER, invitation.id, given, public, use)
