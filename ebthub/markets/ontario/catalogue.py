"""The installed schema sets. They live in the database, so every node and every backup has them."""

import hashlib
import io
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import delete, insert, select

from ebthub.basics import zips
from ebthub.basics.errors import NotFound
from ebthub.basics.text import one_line
from ebthub.core import audit
from ebthub.core.hub import Tx
from ebthub.core.parties import roster
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.schema_set import MANIFEST, BadSet, SchemaSet, load_bundled
from ebthub.documents.terms import Term
from ebthub.mailbox.replies import edition_of
from ebthub.markets.ontario import schema_terms
from ebthub.markets.ontario.tables import schema_sets

_INSTALLED = select(schema_sets.c.name, schema_sets.c.sha256).order_by(schema_sets.c.name)


class Catalogue:
    def __init__(self, scratch: Path) -> None:
        self.bundled = load_bundled()
        self._scratch = scratch
        self._loaded: dict[str, SchemaSet] = {}

    def sets(self, tx: Tx) -> list[SchemaSet]:
        """The bundled one first."""
        return [self.bundled, *(self._load(tx, name, sha256) for name, sha256 in tx.rows(_INSTALLED))]

    def install(self, tx: Tx, new: SchemaSet, term: Term | None = None) -> None:
        """Replaces an installed set of the same name, whose days stay unless others are given."""
        terms = schema_terms.every(tx)
        require_room(new, self.sets(tx), terms | ({new.name: term} if term else {}))
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as written:
            for path in new.files():
                entry = zipfile.ZipInfo(path.relative_to(new.folder).as_posix())
                written.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
        # Spokes will unpack it under these limits.
        zips.read(packed)
        sha256 = hashlib.sha256(packed.getvalue()).hexdigest()
        tx.execute(delete(schema_sets).filter_by(name=new.name))
        tx.execute(
            insert(schema_sets).values(name=new.name, sha256=sha256, archive=packed.getvalue(), installed_at=tx.now)
        )
        audit.record(tx, "schemas.installed", new.name, sha256=sha256)
        if term:
            schema_terms.change(tx, new.name, term)
        roster.changed(tx)

    def schedule(self, tx: Tx, name: str, term: Term) -> None:
        sets = self.sets(tx)
        if (found := next((each for each in sets if each.name == name), None)) is None:
            raise NotFound(f"there is no schema set {one_line(name)}; there is {', '.join(each.name for each in sets)}")
        _require_no_overlap(found, sets, schema_terms.every(tx) | {name: term})
        schema_terms.change(tx, name, term)
        roster.changed(tx)

    def _load(self, tx: Tx, name: str, sha256: str) -> SchemaSet:
        if sha256 not in self._loaded:
            with zipfile.ZipFile(io.BytesIO(archive(tx, name))) as packed:
                packed.extractall(self._scratch / sha256)
            self._loaded[sha256] = SchemaSet(self._scratch / sha256)
        return self._loaded[sha256]


def archive(tx: Tx, name: str) -> bytes:
    """A set's files, as a zip."""
    if (found := tx.value(select(schema_sets.c.archive).filter_by(name=name))) is None:
        raise NotFound("there is no such schema set")
    return bytes(found)


def index(tx: Tx) -> dict[str, Any]:
    """What a spoke is told: each installed set's digest, and each set's days."""
    terms = {name: term.days for name, term in schema_terms.every(tx).items()}
    return {"sets": dict(map(tuple, tx.rows(_INSTALLED))), "terms": terms}


def edition(told: Mapping[str, Any]) -> str:
    """Changes whenever the `index` does. It is empty while there is nothing to tell."""
    return edition_of(told) if any(told.values()) else ""


def require_room(new: SchemaSet, sets: Sequence[SchemaSet], terms: Mapping[str, Term]) -> None:
    """Beside `sets`, of which the first is the bundled one."""
    if new.name == sets[0].name:
        raise BadSet(f"{new.folder / MANIFEST}: name: {new.name} is the bundled set's name; give this one another")
    _require_no_overlap(new, sets, terms)


def _require_no_overlap(new: SchemaSet, sets: Sequence[SchemaSet], terms: Mapping[str, Term]) -> None:
    """Two sets may cover the same documents only while one of them takes over from the other."""
    own = terms.get(new.name, Term())
    for other in sets:
        theirs = terms.get(other.name, Term())
        if (
            other.name != new.name
            and (part := overlap(new, other))
            and not (own.precedes(theirs) or theirs.precedes(own))
        ):
            raise BadSet(
                f"{new.name}: the set {other.name} already covers {part.root} in this namespace and version. To change "
                "from one to the other, give the old set a last day with `ebthub schemas schedule NAME --until DAY`, "
                "and the new set a first day with --from. Several XSDs for one root go in one set"
            )


def overlap(new: SchemaSet, other: SchemaSet) -> DocumentPart | None:
    taken = {(part.namespace, part.root, other.manifest.version) for part in other.documents}
    return next((part for part in new.documents if (part.namespace, part.root, new.manifest.version) in taken), None)
