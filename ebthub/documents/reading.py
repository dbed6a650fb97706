"""Find which schema set a file belongs to, and read its outline by that set's paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

from ebthub.basics.text import one_line
from ebthub.config import Limits
from ebthub.documents import outline
from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import AcknowledgementPart, DocumentPart
from ebthub.documents.outline import Outline
from ebthub.documents.schema_set import SchemaSet

HEAD = 256 * 1024


@dataclass(frozen=True)
class Reading:
    file: IO[bytes]
    schemas: SchemaSet
    part: DocumentPart | AcknowledgementPart
    outline: Outline
    # Why no set fits. `schemas` is then the nearest, which is good enough to word the rejection in.
    misfit: str | None = None

    @property
    def is_acknowledgement(self) -> bool:
        return isinstance(self.part, AcknowledgementPart)

    @property
    def grammars(self) -> list[Grammar]:
        return self.schemas.grammars(self.part)

    def accepted_by(self) -> Grammar | None:
        return next((each for each in self.grammars if each.accepts(self.file)), None)

    def value(self, name: str) -> str:
        return self.outline.values.get(name, "")


def peek(file: IO[bytes], sets: Sequence[SchemaSet], limits: Limits) -> tuple[str, str] | None:
    """The sender and recipient of a large document, from its head alone, if they stand there."""
    namespace, root = outline.root_of(file)
    layouts = [
        part.layout for each in sets for part in each.documents if (part.namespace, part.root) == (namespace, root)
    ]
    if not layouts or any(each.values != layouts[0].values for each in layouts):
        return None
    file.seek(0)
    values = outline.read_head(file.read(HEAD), layouts[0], limits).values
    return (values["sender"], values["recipient"]) if values.get("sender") and values.get("recipient") else None


def read(file: IO[bytes], sets: Sequence[SchemaSet], limits: Limits) -> Reading:
    """Raises Unreadable. The first of `sets` is the last resort."""
    namespace, root = outline.root_of(file)
    parts = [(each, part) for each in sets for part in each.parts if part.root == root]
    candidates = [(each, part) for each, part in parts if part.namespace == namespace]
    if not candidates:
        # A root that no set has, in a namespace that one has: its sender will understand that set's acknowledgement.
        parts = parts or [(each, part) for each in sets for part in each.documents if part.namespace == namespace]
        schemas, part = parts[0] if parts else (sets[0], sets[0].document)
        where = f"the namespace {one_line(namespace)}" if namespace else "no namespace"
        misfit = f"no schema set is installed for {one_line(root)} in {where}"
        return Reading(file, schemas, part, outline.read(file, part.layout, limits), misfit)

    # A set that names no version takes what the others leave.
    candidates.sort(key=lambda candidate: candidate[0].manifest.version is None)
    reading = None
    for schemas, part in candidates:
        reused = reading and reading.part.layout == part.layout
        found = reading.outline if reading and reused else outline.read(file, part.layout, limits)
        reading = Reading(file, schemas, part, found)
        if not part.version or schemas.manifest.version in (None, reading.value("version")):
            return reading
    versions = ", ".join(str(each.manifest.version) for each, _ in candidates)
    given = one_line(found.values.get("version", ""), 40)
    misfit = f'no schema set is installed for version "{given}" of {root}; there is {versions}'
    return Reading(file, schemas, part, found, misfit)
