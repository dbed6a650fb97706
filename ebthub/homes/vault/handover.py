"""Give a new vault.key to every node that is serving, through the database.

The old key may be stolen, so it cannot be what hides the new one. Each node makes a key pair that it keeps only in
memory, and the new vault.key is encrypted to that. Each step is an exclusive transaction, so that two rotations which
begin at once cannot mix their keys.
"""

import hmac
from collections.abc import Iterator

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from sqlalchemy import delete, select, update

from ebthub.basics.errors import HubError
from ebthub.core import counters
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.work.timetable import Task
from ebthub.monitor import availability
from ebthub.store.tables import handovers
from ebthub.store.vault import Vault

# The mark of the key that is being handed over, or 0.
_OFFERED = "vault key offered"
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


def offer(tx: Tx, new: Vault) -> None:
    new.save(tx.hub.home.vault_key_file)
    tx.execute(delete(handovers))
    counters.put(tx, _OFFERED, new.mark)


def serve(tx: Tx, new: Vault) -> dict[str, bool]:
    """Answer the nodes that have asked. Returns each node that is serving, and whether it has the new key."""
    if counters.values(tx, _OFFERED) != [new.mark]:
        raise HubError("another `ebthub vault rotate` has begun meanwhile; let that one finish")
    asked = {row.node: row for row in tx.rows(select(handovers))}
    for row in (each for each in asked.values() if not (each.is_done or each.answer)):
        # Without the proof, anyone who can write to the database could ask for the keys.
        if hmac.compare_digest(row.proof.encode(), _proof(tx, new.mark, row.node, row.public_key).encode()):
            sealed = _SUITE.encrypt(
                new.text().encode(), X25519PublicKey.from_public_bytes(bytes.fromhex(row.public_key))
            )
            tx.execute(update(handovers).filter_by(node=row.node).values(answer=sealed))
    return {row.node: row.node in asked and asked[row.node].is_done for row in availability.serving(tx)}


def end(tx: Tx) -> None:
    tx.execute(delete(handovers))
    counters.put(tx, _OFFERED, 0)


class Taker:
    """A daemon's side."""

    def __init__(self, node: Node) -> None:
        self._node, self._private = node, X25519PrivateKey.generate()

    def tasks(self, tx: Tx) -> Iterator[Task]:
        name = self._node.name
        if counters.values(tx, _OFFERED)[0] and not tx.value(select(handovers.c.is_done).filter_by(node=name)):
            yield Task(f"vault key {name}", 0.5, lambda: self._node.change(self._take))

    def _take(self, tx: Tx) -> None:
        (offered,), name = counters.values(tx, _OFFERED), self._node.name
        public = self._private.public_key().public_bytes_raw().hex()
        row = tx.row(select(handovers).filter_by(node=name, public_key=public))
        if not offered or (row and not row.answer and tx.hub.vault.mark != offered):
            return
        if row and row.answer:
            self._save(tx, row.answer, offered)
        state = {"public_key": public, "proof": _proof(tx, offered, name, public), "answer": None}
        done = {"is_done": tx.hub.vault.mark == offered}
        tx.execute(tx.upsert(handovers, **state, **done).values(node=name, **state, **done))

    def _save(self, tx: Tx, sealed: bytes, offered: int) -> None:
        try:
            new = Vault.of(_SUITE.decrypt(sealed, self._private).decode())
        except (InvalidTag, ValueError):
            raise HubError("the new vault.key did not arrive whole") from None
        if new.mark != offered or not new.as_of(tx.vault.mark):
            raise HubError("the new vault.key does not hold the key that is in use")
        new.save(tx.hub.home.vault_key_file)


def _proof(tx: Tx, offered: int, node: str, public_key: str) -> str:
    return tx.vault.sign(f"handover of {offered} to {node} {public_key}")
