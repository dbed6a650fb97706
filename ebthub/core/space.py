"""Room on disk. The hub stops taking documents while it can still finish those it has."""

import shutil

from ebthub.core.hub import Hub
from ebthub.store.database import StorageError

# As received, as sent, and once more in the database's log.
_COPIES = 3


def free(hub: Hub) -> int:
    """On the fuller of the home's disk and the SQLite file's. A PostgreSQL server's disk cannot be seen from here."""
    folders = {hub.home.path, *([hub.database.file.parent] if hub.database.file else [])}
    return min(shutil.disk_usage(folder).free for folder in folders)


def require(hub: Hub, size: int) -> None:
    if free(hub) - _COPIES * size < hub.settings.storage.min_free:
        raise StorageError("the disk has less room than storage.min_free")
