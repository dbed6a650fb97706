"""A trial for `doctor`: a few bytes go to an ebthub and back, signed and encrypted as documents are."""

import base64
import binascii
import hashlib
import secrets
from collections.abc import Mapping
from typing import Any

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.pgp.faults import CannotSeal, NotDecrypted, Unopenable
from ebthub.pgp.keyring import Correspondent, Keyring


def answer(keyring: Keyring, signer: str, party: Correspondent, sealed: str) -> dict[str, str]:
    """The hub signs only a digest, so that a party cannot have a text of its own choice signed."""
    try:
        digest = hashlib.sha256(_opened(keyring, sealed, party)).hexdigest()
    except Unopenable as error:
        return {"fault": f"the hub cannot open what we send: {error}"}
    try:
        return {"sealed": _sealed(keyring, signer, party, digest.encode())}
    except CannotSeal as error:
        return {"fault": f"the hub cannot encrypt for us: {error}"}


class Trial:
    """The asking side. It raises HubError wherever a document would fail, in either direction."""

    def __init__(self, keyring: Keyring, signer: str, hub: Correspondent) -> None:
        self._keyring, self._hub, self._content = keyring, hub, secrets.token_bytes(32)
        try:
            self.sealed = _sealed(keyring, signer, hub, self._content)
        except CannotSeal as error:
            raise HubError(f"nothing can be sealed for the hub: {error}") from None

    def check(self, told: Mapping[str, Any]) -> None:
        if "fault" in told:
            raise HubError(one_line(str(told["fault"]), 500))
        try:
            returned = _opened(self._keyring, str(told.get("sealed")), self._hub)
        except Unopenable as error:
            raise HubError(f"we cannot open what the hub sends: {error}") from None
        if returned != hashlib.sha256(self._content).hexdigest().encode():
            raise HubError("the hub's answer is not to our trial")


def _sealed(keyring: Keyring, signer: str, recipient: Correspondent, content: bytes) -> str:
    with keyring.file(content) as file, keyring.seal(file, recipient, signer, keyring.now()) as sealed:
        return base64.b64encode(sealed.read()).decode()


def _opened(keyring: Keyring, text: str, sender: Correspondent) -> bytes:
    try:
        data = base64.b64decode(text.encode(errors="replace"))
    except binascii.Error:
        raise NotDecrypted("it is not base64") from None
    with keyring.file(data) as file, keyring.open(file, sender, 1024).content as content:
        return content.read()
