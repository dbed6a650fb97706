"""Parse JSON so that no digit is lost, and no value hides another."""

import json
import re
from decimal import Decimal
from typing import IO, Any

from ebthub.basics.errors import HubError
from ebthub.basics.text import decode, one_line
from ebthub.config import MB

# The whole file is held in memory.
LARGEST = 64 * MB


def load(file: IO[bytes]) -> dict[str, Any]:
    """Each number stays the text that it was written as."""
    file.seek(0)
    if len(data := file.read(LARGEST + 1)) > LARGEST:
        raise HubError(f"it is larger than the limit of {LARGEST // MB} MB for JSON; split it")
    hooks: dict[str, Any] = {"parse_int": str, "parse_float": _plain, "parse_constant": _refuse}
    try:
        found = json.loads(decode(data, "the JSON"), object_pairs_hook=_object, **hooks)
    except json.JSONDecodeError as error:
        raise HubError(
            f"line {error.lineno}, column {error.colno}: it is not JSON: {error.msg.removesuffix(' at')}"
        ) from None
    except RecursionError:
        raise HubError("it is nested too deeply") from None
    if not isinstance(found, dict):
        raise HubError("it must be one JSON object, with the list under `transactions`")
    return found


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise HubError(f'an object has the key "{one_line(key, 60)}" twice')
        found[key] = value
    return found


def _plain(number: str) -> str:
    """Many programs write 0.00001 as 1e-05, which is no decimal in XML."""
    return format(Decimal(number), "f") if re.search(r"[eE][+-]?[0-9]{1,2}$", number) else number


def _refuse(name: str) -> None:
    raise HubError(f"it is not JSON, which has no {name}")
