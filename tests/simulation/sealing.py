"""OpenPGP's meaning with no cryptography and no gpg: an envelope says who signed it, and which keys open it."""

import itertools
import json
from typing import NamedTuple

_MARK = b"\0sealed"
_serials = itertools.count()


class Envelope(NamedTuple):
    signer: str
    readers: list
    content: bytes


def seal(content, signer, readers):
    # As with a session key, no two sealings are alike.
    return _MARK + json.dumps([next(_serials), signer, list(readers)]).encode() + b"\n" + content


def read(sealed):
    head, _, content = sealed.removeprefix(_MARK).partition(b"\n")
    return Envelope(*json.loads(head)[1:], content)
