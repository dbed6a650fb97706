"""Bytes in the database, in chunks, under the vault's key.

Most are OpenPGP already. Sealing them all again keeps clear text out of the database whatever a partner sends.
"""

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from sqlalchemy import bindparam, delete, insert, select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY
from ebthub.core.hub import Hub, Record, Tx
from ebthub.store.tables import chunks, staged

CHUNK = 256 * 1024
# The most chunks that one transaction stores, so that other writers never wait for a whole large document.
_BATCH = 16

_GET = select(chunks.c.data).filter_by(payload=bindparam("id"), position=bindparam("position"))


@dataclass(frozen=True)
class Payload:
    id: str
    size: int
    sha256: str

    @property
    def chunks(self) -> int:
        return -(-self.size // CHUNK)

    @property
    def columns(self) -> dict[str, Any]:
        return {"payload": self.id, "size": self.size, "sha256": self.sha256}


def folded(row: Record) -> dict[str, Any]:
    """A row's fields, with the three columns that describe its payload as one."""
    fields = row._asdict()
    fields["payload"] = Payload(fields["payload"], fields.pop("size"), fields.pop("sha256"))
    return fields


@dataclass(frozen=True)
class Prepared:
    """A payload whose last chunks are still in memory. `keep` seals and stores those in the caller's transaction."""

    payload: Payload
    rest: dict[int, bytes] = field(repr=False)
    is_staged: bool


def prepare(hub: Hub, source: IO[bytes]) -> Prepared:
    # The name begins with the time, so that new rows go to the end of the index.
    name = f"{int(hub.now() * 1000):012x}{secrets.token_hex(8)}"
    digest, size, is_staged = hashlib.sha256(), 0, False
    batch: dict[int, bytes] = {}
    source.seek(0)
    for position, data in enumerate(iter(lambda: source.read(CHUNK), b"")):
        if len(batch) == _BATCH:
            with hub.write() as tx:
                if not is_staged:
                    tx.execute(insert(staged).values(payload=name, begun_at=tx.now))
                tx.execute_many(insert(chunks), _sealed(tx, name, batch))
            batch, is_staged = {}, True
        digest.update(data)
        size += len(data)
        batch[position] = data
    return Prepared(Payload(name, size, digest.hexdigest()), batch, is_staged)


def keep(tx: Tx, prepared: Sequence[Prepared]) -> None:
    for each in prepared:
        if each.is_staged and not tx.execute(delete(staged).filter_by(payload=each.payload.id)).rowcount:
            raise HubError("storing took so long that the first part was swept away")
    tx.execute_many(insert(chunks), [row for each in prepared for row in _sealed(tx, each.payload.id, each.rest)])


def _sealed(tx: Tx, name: str, batch: dict[int, bytes]) -> list[dict[str, object]]:
    """Inside the transaction, so that nothing is stored under a vault key that has just been replaced."""
    return [
        {"payload": name, "position": at, "data": tx.vault.seal(data, place(name, at))} for at, data in batch.items()
    ]


def place(name: str, position: int) -> str:
    return f"payload {name} chunk {position}"


def chunk(tx: Tx, payload: Payload, position: int) -> bytes:
    if (sealed := tx.value(_GET, id=payload.id, position=position)) is None:
        raise HubError(f"stored data ({place(payload.id, position)}) is missing")
    return tx.hub.vault.open(sealed, place(payload.id, position))


def read(tx: Tx, payload: Payload) -> Iterator[bytes]:
    return (chunk(tx, payload, position) for position in range(payload.chunks))


def remove(tx: Tx, name: str) -> None:
    """Delete a stored payload, or one that was prepared and is no longer wanted."""
    for table in (chunks, staged):
        tx.execute(delete(table).filter_by(payload=name))


def sweep(tx: Tx) -> None:
    """Remove the large payloads that a crash left half written."""
    for name in tx.values(select(staged.c.payload).where(staged.c.begun_at < tx.now - DAY)):
        remove(tx, name)
