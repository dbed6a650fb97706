"""Join a hub by its invitation. The key and the password are made here, and the key's secret never leaves."""

import secrets
from pathlib import Path

import tomlkit
from pydantic import BaseModel

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.text import read_password
from ebthub.client import settings
from ebthub.client.mailbox import Mailbox, Untrusted
from ebthub.pgp import keys, portable_keys

_FURTHER = """
# strict = true       # a rejection makes `sync` exit 1
# workbooks = true    # each document that arrives is written as a workbook too

# [[convert]]         # a folder for spreadsheets that do not name their type and recipient
# folder = "enrolments"
# type = "EnrollRequest"
# recipient = "ED-2000-0002"
"""


class Invitation(BaseModel):
    hub: str
    url: str
    id: str
    name: str
    secret: str
    hub_key: str
    certificate: str


def join(file: Path, folder: Path) -> tuple[Invitation, str]:
    """Returns our key's fingerprint too. What an earlier try has made is used again, so any try may be cut short."""
    invitation = config.validated(Invitation, config.read_toml(file), f"{file} is not a whole invitation")
    hub_keys, written = portable_keys.read_public(invitation.hub_key.encode()), folder / "spoke.toml"
    if is_done := written.exists():
        before = settings.read(written)
        if (before.get("url"), before.get("id")) != (invitation.url, invitation.id):
            raise HubError(f"{folder} is already another spoke's folder; give a new one")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    names = {"password_file": "password.txt", "secret_key": "secret.asc", "hub_key": "hub.asc", "ca": "hub.pem"}
    password, secret_key, hub_key, certificate = (folder / name for name in names.values())
    if not secret_key.exists():
        write_durably(
            secret_key, keys.armoured(portable_keys.generate(f"{invitation.name} ({invitation.id})")).encode()
        )
    if not password.exists():
        write_durably(password, f"{secrets.token_urlsafe(24)}\n".encode())
    if not is_done:
        write_durably(hub_key, keys.armoured(hub_keys).encode(), 0o666)
        write_durably(certificate, invitation.certificate.encode(), 0o666)
    own = portable_keys.read_secret(keys.read_file(secret_key)).public

    def register(ca: Path | None) -> None:
        with Mailbox(invitation.url, invitation.id, invitation.id, invitation.secret, ca=ca) as mailbox:
            mailbox.ask_own("Join", key=keys.armoured([own]), password=read_password(password))

    if not _is_self_signed(invitation.certificate) and _is_public(invitation):
        # A public authority's certificate is renewed every few weeks, perhaps under another issuer.
        del names["ca"]
    register(certificate if "ca" in names else None)
    for name in ("outbox", "inbox"):
        (folder / name).mkdir(exist_ok=True)
    if not is_done:
        login = {"url": invitation.url, "id": invitation.id, "user": invitation.id}
        write_durably(
            written, (tomlkit.dumps(login | names | {"outbox": "outbox", "inbox": "inbox"}) + _FURTHER).encode(), 0o666
        )
    return invitation, own.fingerprint


def _is_self_signed(certificate: str) -> bool:
    from cryptography import x509

    try:
        parsed = x509.load_pem_x509_certificate(certificate.encode())
    except ValueError:
        raise HubError("the invitation's certificate is damaged") from None
    return parsed.issuer == parsed.subject


def _is_public(invitation: Invitation) -> bool:
    try:
        with Mailbox(invitation.url, invitation.id, "", "") as mailbox:
            mailbox.connect()
    except Untrusted:
        return False
    return True
