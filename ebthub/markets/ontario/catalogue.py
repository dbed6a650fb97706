"""The installed schema sets. They live in the database, so every node and every backup has them."""

import hashlib
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import delete, insert, select

from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.core.parties import roster
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.schema_set import MANIFEST, BadSet, SchemaSet, load_bundled
from ebthub.markets.ontario.tables import schema_sets
from ebthub.store.statements import Statement

_INSTALLED = Statement(select(schema_sets.c.name, schema_sets.c.sha256).order_by(schema_sets.c.name), kept=True)


class Catalogue:
    def __init__(self, scratch: Path) -> None:
        self.bundled = load_bundled()
        self._scratch = scratch
        self._compiled: dict[str, SchemaSet] = {}

    def sets(self, tx: Tx) -> list[SchemaSet]:
        """The bundled one first."""
        return [self.bundled, *(self._compile(tx, name, sha256) for name, sha256 in tx.rows(_INSTALLED))]

    def install(self, tx: Tx, new: SchemaSet) -> None:
        """Replaces an installed set of the same name."""
        require_room(new, self.sets(tx))
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for path in new.files():
                entry = zipfile.ZipInfo(path.relative_to(new.folder).as_posix())
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
        sha256 = hashlib.sha256(packed.getvalue()).hexdigest()
        tx.execute(delete(schema_sets).filter_by(name=new.name))
        tx.execute(
            insert(schema_sets).values(name=new.name, sha256=sha256, archive=packed.getvalue(), installed_at=tx.now)
        )
        audit.record(tx, "schemas.installed", new.name, sha256=sha256)
        roster.changed(tx)

    def _compile(self, tx: Tx, name: str, sha256: str) -> SchemaSet:
        if sha256 not in self._compiled:
            with zipfile.ZipFile(io.BytesIO(tx.value(select(schema_sets.c.archive).filter_by(name=name)))) as archive:
                archive.extractall(self._scratch / sha256)
            self._compiled[sha256] = SchemaSet(self._scratch / sha256)
        return self._compiled[sha256]


def require_room(new: SchemaSet, sets: Sequence[SchemaSet]) -> None:
    """Beside `sets`, of which the first is the bundled one."""
    if new.name == sets[0].name:
        raise BadSet(f"{new.folder / MANIFEST}: name: {new.name} is the bundled set's name; give this one another")
    for other in sets:
        if other.name != new.name and (part := overlap(new, other)):
            cause = f"the set {other.name} already covers this namespace, root and version"
            raise new.fault(part, "root", f"{cause}. Several XSDs for one root go in one set, with `schema` a list")


def overlap(new: SchemaSet, other: SchemaSet) -> DocumentPart | None:
    taken = {(part.namespace, part.root, other.manifest.version) for part in other.documents}
    return next((part for part in new.documents if (part.namespace, part.root, new.manifest.version) in taken), None)
