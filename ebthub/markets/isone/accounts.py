"""A subscriber's access to the SMS, as a hub keeps it."""

import json

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from sqlalchemy import insert, select

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.isone import PLACE, SEALED
from ebthub.markets.isone.access import Access
from ebthub.store import tables
from ebthub.web.caller import ClientCertificate

# The party that submissions are addressed to, which keeps them out of every subscriber's mailbox.
SERVICE = "ISO-NE-SMS"


def exists(subscriber: Party) -> bool:
    return bool(subscriber.options.get(SEALED))


def store(tx: Tx, subscriber: Party, access: Access) -> None:
    _enter_service(tx)
    own, pem = access.identity, serialization.Encoding.PEM
    held = {
        "url": access.url,
        "ca": access.ca,
        "key": own.key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode(),
        "certificates": b"".join(each.public_bytes(pem) for each in (own.certificate, *own.issuers)).decode(),
    }
    sealed = tx.vault.seal(json.dumps(held).encode(), PLACE.format(subscriber.id)).hex()
    end = own.certificate.not_valid_after_utc.timestamp()
    parties.edit(tx, subscriber, {"isone": describe(access), SEALED: sealed, "_certificate_end": end})


def remove(tx: Tx, subscriber: Party) -> None:
    _require(subscriber)
    parties.edit(tx, subscriber, {"isone": None, SEALED: None, "_certificate_end": None})


def access_of(tx: Tx, subscriber: Party) -> Access:
    _require(subscriber)
    held = json.loads(tx.vault.open(bytes.fromhex(subscriber.options[SEALED]), PLACE.format(subscriber.id)))
    # It was checked when it was stored, and checking an RSA key is slow.
    key = serialization.load_pem_private_key(held["key"].encode(), None, unsafe_skip_rsa_key_validation=True)
    own, *issuers = x509.load_pem_x509_certificates(held["certificates"].encode())
    return Access(held["url"], held["ca"], ClientCertificate(key, own, issuers), subscriber.may_use_old_tls)


def describe(access: Access) -> str:
    own = access.identity.certificate
    return f"{access.url} as {one_line(own.subject.rfc4514_string())}, until {own.not_valid_after_utc:%Y-%m-%d}"


def _require(subscriber: Party) -> None:
    if not exists(subscriber):
        raise HubError(f"{subscriber.id} has no ISO New England account at this hub")


def _enter_service(tx: Tx) -> None:
    """On record only, like a party that has left: it cannot log in, has no keys, and is in no list."""
    if parties.find(tx, SERVICE):
        raise HubError(f"the id {SERVICE} is needed for the SMS itself; remove the party that has it")
    if not tx.value(select(tables.parties.c.id).filter_by(id=SERVICE)):
        party = Party(SERVICE, Role.PARTNER, "ISO New England", "", "", "", suspended=True, added_at=tx.now)
        tx.execute(insert(tables.parties), {**vars(party), "removed_at": tx.now})
