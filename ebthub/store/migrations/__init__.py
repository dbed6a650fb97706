"""Bring a database to the tables that this version expects."""

from pathlib import Path

from sqlalchemy import Connection, inspect

from ebthub.basics.errors import HubError
from ebthub.store.database import Database
from ebthub.store.migrations import older_nodes

_FOLDER = Path(__file__).parent
# Read from the file names, so that the common case need not import Alembic.
REVISIONS = sorted(path.name[1:5] for path in (_FOLDER / "versions").glob("r[0-9]*.py"))


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def upgrade(database: Database, target: str | None = None, *, is_a_copy: bool = False) -> None:
    """The nodes that a copy records as serving are serving from the original."""
    target = target or REVISIONS[-1]
    with database.read() as connection:
        found = revision_of(connection)
    if found == target:
        return
    if found is not None and found not in REVISIONS:
        raise HubError(
            f"the database is from a newer ebthub (revision {found}; this one knows up to "
            f"{REVISIONS[-1]}). Upgrade ebthub."
        )

    if not is_a_copy and (nodes := older_nodes.serving(database)):
        raise HubError(
            f"the database needs migrating (from revision {found} to {target}), and an older ebthub still serves from "
            f"it as {', '.join(nodes)}. Nothing was changed. Stop every node first, or use the older ebthub."
        )
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    with database.write(rebuilds_tables=True) as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, target)
