"""Copy a whole hub from one database into an empty one, of either kind."""

from sqlalchemy import Connection, delete, func, insert, select

from ebthub.basics.errors import HubError
from ebthub.store import migrations, tables
from ebthub.store.database import Database

_ROWS = 2000
_LARGE_ROWS = 64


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
        if not target.file:
            _continue_numbering(writing)
    return total


def _continue_numbering(connection: Connection) -> None:
    """PostgreSQL's sequences do not notice rows that came with their own numbers."""
    for table in tables.every():
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            connection.execute(select(func.setval(sequence, func.coalesce(func.max(column), 0) + 1, False)))
