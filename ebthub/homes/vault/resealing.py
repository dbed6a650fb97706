"""Everything in the database that rests on the vault key, and how each comes under a new key."""

from collections.abc import Callable, Iterator

from sqlalchemy import bindparam, delete, func, select, tuple_, update

from ebthub.basics.errors import HubError
from ebthub.core import indexing
from ebthub.core.custody import payloads
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import hub_keys, links, operators
from ebthub.plugin import market
from ebthub.store import tables, tokens
from ebthub.store.tables import chunks, mentions

# At most 16 MB for one transaction.
_CHUNKS_AT_ONCE = 64
_CHUNK = update(chunks).where(chunks.c.payload == bindparam("name"), chunks.c.position == bindparam("at"))
_MENTION = delete(mentions).where(*(column == bindparam(f"old_{column.name}") for column in mentions.primary_key))


def secrets(tx: Tx) -> None:
    """These are few, and are sealed anew in the transaction that changes the key."""

    def resealed(text: str, place: str) -> str:
        return tx.vault.reseal(bytes.fromhex(text), place).hex()

    for row in hub_keys.every(tx):
        sealed = tx.vault.reseal(row.sealed_secret, hub_keys.PLACE.format(row.fingerprint))
        tx.execute(update(tables.hub_keys).filter_by(fingerprint=row.fingerprint).values(sealed_secret=sealed))
    places = {
        "remote_password": links.PLACE,
        **{k: v for each in market.every() for k, v in each.sealed_options.items()},
    }
    for row in tx.rows(select(tables.parties)):
        held = (name for name in places if row.options.get(name))
        if changes := {name: resealed(row.options[name], places[name].format(row.id)) for name in held}:
            tx.execute(update(tables.parties).filter_by(id=row.id).values(options=row.options | changes))
    for row in tx.rows(select(tables.operators)):
        if secret := (row.second_factor or {}).get("secret"):
            factor = row.second_factor | {"secret": resealed(secret, operators.SECOND_FACTOR_PLACE.format(row.name))}
            tx.execute(update(tables.operators).filter_by(name=row.name).values(second_factor=factor))


def rows_to_do(tx: Tx) -> int:
    old = select(func.count()).where(mentions.c.generation < tx.vault.generation)
    return int(tx.value(select(func.count()).select_from(chunks)) + tx.value(old))


def documents(hub: Hub, on_damage: Callable[[str], None]) -> Iterator[int]:
    """Yields the number of rows in each batch. What is under the new key already is only read."""
    after: tuple[str, int] = ("", 0)
    page = select(chunks).order_by(*chunks.primary_key).limit(_CHUNKS_AT_ONCE)
    while True:
        with hub.read() as tx:
            rows, vault = tx.rows(page.where(tuple_(*chunks.primary_key) > after)), tx.vault
        if not rows:
            return
        changed, after = [], (rows[-1].payload, rows[-1].position)
        for row in rows:
            try:
                if (data := vault.reseal(row.data, payloads.place(row.payload, row.position))) is not row.data:
                    changed.append({"name": row.payload, "at": row.position, "data": data})
            except HubError as error:
                on_damage(str(error))
        if changed:
            with hub.write() as tx:
                tx.execute_many(_CHUNK, changed)
        yield len(rows)


def index(hub: Hub) -> Iterator[int]:
    """Each hash is hashed again under the new key, so no document has to be read."""
    start = -(2**63)
    while True:
        with hub.read() as tx:
            old = select(mentions).where(
                mentions.c.token >= start, mentions.c.generation < (vault := tx.vault).generation
            )
            rows = tx.rows(old.order_by(mentions.c.token).limit(indexing.PAGE))
        if not rows:
            return
        start, steps = rows[-1].token, tokens.steps(vault)
        new = [
            row._asdict() | {"token": tokens.carried(row.token, steps[row.generation :]), "generation": len(steps)}
            for row in rows
        ]
        with hub.write() as tx:
            tx.execute_many(_MENTION, [{f"old_{name}": value for name, value in row._asdict().items()} for row in rows])
            tx.execute_many(tx.upsert(mentions), new)
        yield len(rows)
