"""Signed statements between ebthub hubs and spokes: one line of JSON and its signature, each in base64.

The signature is of the text kind, and documents get the binary kind. A hub signs whatever it carries, so otherwise a
party could have a statement signed by sending it as a document.
"""

import base64
import json
from typing import Any

from ebthub.pgp.faults import NotVerified
from ebthub.pgp.keyring import Correspondent, Keyring


def make(keyring: Keyring, signer: str, purpose: str, **fields: Any) -> str:
    text = json.dumps({"purpose": purpose, **fields}).encode()
    return b".".join(map(base64.b64encode, (text, keyring.sign_line(text, signer)))).decode()


def read(keyring: Keyring, statement: object, author: Correspondent, purpose: str, **expected: Any) -> dict[str, Any]:
    """Raises NotVerified unless one of `author`'s keys signed it for this purpose, with the `expected` fields."""
    try:
        text, signature = map(base64.b64decode, str(statement).split("."))
        keyring.verify_line(text, signature, author)
        said = dict(json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise NotVerified("it is not a signed statement") from None
    if any(said.get(name) != value for name, value in {"purpose": purpose, **expected}.items()):
        raise NotVerified("it is a statement about something else")
    return said
