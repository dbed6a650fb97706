"""Copy a whole hub from one database into an empty one, of either kind."""

from sqlalchemy import Connection, delete, func, insert, select, sql

from ebthub.basics.errors import HubError
from ebthub.store import migrations, tables
from ebthub.store.database import Database

_ROWS = 2000
_LARGE_ROWS = 64
_SEQUENCES = sql.table("sqlite_sequence", sql.column("name"), sql.column("seq"))


def copy(source: Database, target: Database) -> int:
    """As the source stood at one moment, and all or nothing. Returns the number of rows."""
    with target.read() as connection:
        if migrations.revision_of(connection) and connection.execute(select(tables.hub_keys).limit(1)).first():
            raise HubError("the target database already holds a hub")
    migrations.upgrade(target)
    total = 0
    with source.snapshot() as reading, target.write() as writing:
        # A migration has put one there.
        writing.execute(delete(tables.counters))
        for table in tables.every():
            batch = _LARGE_ROWS if table is tables.chunks else _ROWS
            for rows in reading.execute(select(table).execution_options(yield_per=batch)).mappings().partitions():
                writing.execute(insert(table), [dict(row) for row in rows])
                total += len(rows)
        _continue_numbering(reading, writing)
    return total


def _continue_numbering(source: Connection, target: Connection) -> None:
    """The target must not give a number again, even if its row has been pruned."""
    for table in tables.every():
        if (column := table.autoincrement_column) is None:
            continue
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        on_sqlite = select(_SEQUENCES.c.seq).filter_by(name=table.name)
        given = on_sqlite if source.dialect.name == "sqlite" else select(func.pg_sequence_last_value(sequence))
        last = max(source.scalar(given) or 0, target.scalar(select(func.max(column))) or 0)
        if target.dialect.name != "sqlite":
            target.execute(select(func.setval(sequence, last + 1, False)))
        elif table.kwargs.get("sqlite_autoincrement"):
            target.execute(delete(_SEQUENCES).filter_by(name=table.name))
            target.execute(insert(_SEQUENCES).values(name=table.name, seq=last))
