"""A signed statement is one line of JSON and its signature, each in base64.

The signature is of the text kind, and documents get the binary kind. A hub signs whatever it carries, so otherwise a
party could have a statement signed by sending it as a document.
"""

import base64
import json
from dataclasses import replace
from typing import Any

from ebthub.pgp.faults import NotVerified
from ebthub.pgp.keyring import Correspondent, Keyring

_GARBLED = "it is not a signed statement"


def make(keyring: Keyring, signer: str, purpose: str, **fields: Any) -> str:
    text = json.dumps({"purpose": purpose, **fields}).encode()
    return b".".join(map(base64.b64encode, (text, keyring.sign_line(text, signer)))).decode()


def read(keyring: Keyring, statement: object, author: Correspondent, purpose: str, **expected: Any) -> dict[str, Any]:
    """Raises NotVerified unless one of `author`'s keys signed it for this purpose, with the `expected` fields."""
    said = unverified(statement)
    # A retired key may have been stolen, and its thief can put any date on a signature.
    in_use = replace(author, keys=[key for key in author.keys if key.retired_at is None])
    try:
        text, signature = _halves(statement)
        keyring.verify_line(text, signature, in_use)
    except ValueError:
        raise NotVerified(_GARBLED) from None
    if any(said.get(name) != value for name, value in {"purpose": purpose, **expected}.items()):
        raise NotVerified("it is a statement about something else")
    return said


def unverified(statement: object) -> dict[str, Any]:
    try:
        return dict(json.loads(_halves(statement)[0]))
    except (ValueError, TypeError, RecursionError):
        raise NotVerified(_GARBLED) from None


def require_newer(number: object, last: int) -> int:
    """Refuses a statement that is posted again. Earlier releases give no number, which counts as 0."""
    if not isinstance(number := number or 0, int) or not 0 <= number < 2**62:
        raise NotVerified(_GARBLED)
    if number <= last and last:
        raise NotVerified(f"it is an old statement, since number {last} has been followed already")
    return number


def _halves(statement: object) -> tuple[bytes, bytes]:
    text, signature = map(base64.b64decode, str(statement).split("."))
    return text, signature
