"""Time-based codes (RFC 6238) for operators, with recovery codes for a lost telephone. Each code works once."""

import hmac
import secrets
from typing import Any

import pyotp
from sqlalchemy import select, update

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.core.parties.operators import SECOND_FACTOR_PLACE
from ebthub.store.tables import operators
from ebthub.store.vault import Vault

_STEP = 30
_RECOVERY_CODES = 10


def begin(tx: Tx, name: str) -> tuple[str, str]:
    """A secret, which counts once it is confirmed; and the same as an address for a QR code."""
    if _held(tx, name).get("is_on"):
        raise HubError("a second factor is set up already; the hub's operator can reset it")
    secret = pyotp.random_base32()
    _keep(tx, name, {"secret": tx.vault.seal(secret.encode(), SECOND_FACTOR_PLACE.format(name)).hex()})
    return secret, pyotp.TOTP(secret).provisioning_uri(name, issuer_name=tx.settings.hub.id)


def confirm(tx: Tx, name: str, code: str) -> list[str]:
    """Returns the recovery codes, which are stored only as hashes."""
    held = _held(tx, name)
    if held.get("is_on") or "secret" not in held:
        raise HubError("no second factor is being set up")
    if (step := _step_of(tx, name, held, _plain(code))) is None:
        raise HubError("the code is wrong; check the telephone's clock, and set it up again")
    codes = ["-".join(secrets.token_hex(3) for _ in range(3)) for _ in range(_RECOVERY_CODES)]
    _keep(tx, name, held | {"is_on": True, "step": step, "recovery": [_hash(tx.vault, _plain(each)) for each in codes]})
    audit.record(tx, "operator.second-factor-set", name)
    return codes


def spend(tx: Tx, name: str, code: str) -> bool:
    held, code = _held(tx, name), _plain(code)
    if (step := _step_of(tx, name, held, code)) is not None:
        _keep(tx, name, held | {"step": step})
        return True
    if (given := {_hash(each, code) for each in tx.vault.generations()}).intersection(held["recovery"]):
        _keep(tx, name, held | {"recovery": [each for each in held["recovery"] if each not in given]})
        audit.record(tx, "operator.recovery-code-used", name)
        return True
    return False


def reset(tx: Tx, name: str) -> None:
    _keep(tx, name, {})
    audit.record(tx, "operator.second-factor-reset", name)


def _step_of(tx: Tx, name: str, held: dict[str, Any], code: str) -> int | None:
    codes = pyotp.HOTP(tx.vault.open(bytes.fromhex(held["secret"]), SECOND_FACTOR_PLACE.format(name)).decode())
    near = (step for step in range(int(tx.now // _STEP) - 1, int(tx.now // _STEP) + 2) if step > held.get("step", 0))
    return next((step for step in near if hmac.compare_digest(codes.at(step).encode(), code.encode())), None)


def _plain(code: str) -> str:
    return "".join(code.split()).replace("-", "").lower()


def _hash(vault: Vault, code: str) -> str:
    return vault.sign(f"recovery code {code}")


def _held(tx: Tx, name: str) -> dict[str, Any]:
    return dict(tx.value(select(operators.c.second_factor).filter_by(name=name)) or {})


def _keep(tx: Tx, name: str, held: dict[str, Any]) -> None:
    tx.execute(update(operators).filter_by(name=name).values(second_factor=held))
