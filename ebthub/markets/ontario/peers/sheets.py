"""The access sheet: what a hub publishes so that other hubs can reach it. The form, TOML, is our own."""

from pathlib import Path
from typing import Any

import tomlkit
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.basics.text import read_text
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys, parties
from ebthub.core.parties.parties import Role
from ebthub.pgp import keys
from ebthub.pgp.legacy import Legacy
from ebthub.web.listener import url_of


class Sheet(config.Section):
    id: str
    name: str
    url: str
    email: str
    phone: str = ""
    test_participants: tuple[str, ...] = ()
    # For reading out over the telephone.
    key_fingerprints: tuple[str, ...] = ()
    public_key: str
    certificate: str = ""

    def as_particulars(self) -> dict[str, Any]:
        contact = self.model_dump(include={"name", "url", "email", "phone"})
        return {**contact, "ca": self._trust(), "test_participants": list(self.test_participants)}

    def _trust(self) -> str | None:
        """A certificate that an authority issued is checked against the authorities, and may be renewed freely."""
        try:
            first = x509.load_pem_x509_certificate(self.certificate.encode()) if self.certificate else None
        except ValueError:
            raise HubError("the sheet's certificate is not PEM") from None
        return self.certificate if first and first.issuer == first.subject else None


def write(hub: Hub) -> str:
    identity, listen = hub.settings.hub, hub.settings.listen
    with hub.read() as tx:
        published = hub_keys.published(tx)
        for_tests = [party.id for party in parties.every(tx, Role.SUBSCRIBER) if party.is_test]
    chain = x509.load_pem_x509_certificates(read_text(hub.home.path / listen.certificate).encode())
    sheet = {
        "id": identity.id,
        "name": identity.title,
        "url": listen.url or url_of(listen.host, listen.port, listen.path),
        "email": identity.operator_email,
        "phone": identity.phone,
        "test_participants": for_tests,
        "key_fingerprints": [key.fingerprint for key in published],
        "public_key": tomlkit.string("\n" + keys.armoured(published), multiline=True),
        # Written anew, since the same file may hold the private key.
        "certificate": tomlkit.string(
            "\n" + "".join(each.public_bytes(Encoding.PEM).decode() for each in chain), multiline=True
        ),
    }
    return (
        "# An EBT hub's access sheet. Confirm the key's fingerprint by telephone before you rely on it.\n\n"
        + tomlkit.dumps(sheet)
    )


def read(path: Path) -> Sheet:
    sheet = config.validated(Sheet, config.read_toml(path), path)
    found = {key.fingerprint for key in keys.read_public(sheet.public_key.encode(), [Legacy.WEAK_KEY])}
    if sheet.key_fingerprints and found != set(sheet.key_fingerprints):
        raise HubError(f"{path}: key_fingerprints does not match public_key")
    return sheet
