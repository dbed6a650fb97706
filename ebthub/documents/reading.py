"""Find which schema set a file belongs to, and read its outline by that set's paths."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO

from ebthub.basics.text import one_line
from ebthub.config import Limits
from ebthub.documents import outline, skimming
from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import AcknowledgementPart, DocumentPart
from ebthub.documents.outline import Outline
from ebthub.documents.paths import Contents
from ebthub.documents.schema_set import SchemaSet

HEAD = 256 * 1024


@dataclass
class Reading:
    file: IO[bytes]
    schemas: SchemaSet
    part: DocumentPart | AcknowledgementPart
    limits: Limits
    contents: Contents = field(default_factory=Contents)
    # Why no set fits. `schemas` is then the nearest, which is good enough to word the rejection in.
    misfit: str | None = None
    # What is known already of whether a grammar accepts it.
    validity: dict[Grammar, bool] = field(default_factory=dict)

    @cached_property
    def outline(self) -> Outline:
        """A pass of its own over the file, which a valid document seldom needs."""
        # It may first be asked for by one who is halfway through the file.
        position = self.file.tell()
        found = outline.read(self.file, self.part.layout, self.limits)
        self.file.seek(position)
        self.contents = found.contents
        return found

    @property
    def is_acknowledgement(self) -> bool:
        return isinstance(self.part, AcknowledgementPart)

    @property
    def grammars(self) -> list[Grammar]:
        return self.schemas.grammars(self.part)

    def accepted_by(self) -> Grammar | None:
        known = self.validity
        return next(
            (each for each in self.grammars if (known[each] if each in known else each.accepts(self.file))), None
        )

    def value(self, name: str) -> str:
        return self.contents.values.get(name, "")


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


def read(file: IO[bytes], sets: Sequence[SchemaSet], limits: Limits, twin: IO[bytes] | None = None) -> Reading:
    """Raises Unreadable. The first of `sets` is the last resort.

    Given a `twin`, which reads the same bytes, another core validates it meanwhile.
    """
    namespace, root = outline.root_of(file)
    parts = [(each, part) for each in sets for part in each.parts if part.root == root]
    candidates = [(each, part) for each, part in parts if part.namespace == namespace]
    if not candidates:
        # A root that no set has, in a namespace that one has: its sender will understand that set's acknowledgement.
        parts = parts or [(each, part) for each in sets for part in each.documents if part.namespace == namespace]
        schemas, part = parts[0] if parts else (sets[0], sets[0].document)
        where = f"the namespace {one_line(namespace)}" if namespace else "no namespace"
        misfit = f"no schema set is installed for {one_line(root)} in {where}"
        return _filled(Reading(file, schemas, part, limits, misfit=misfit), root, None)

    # A set that names no version takes what the others leave.
    candidates.sort(key=lambda candidate: candidate[0].manifest.version is None)
    reading = None
    for schemas, part in candidates:
        if reading and reading.part.layout == part.layout:
            reading.schemas, reading.part = schemas, part
        else:
            reading = _filled(Reading(file, schemas, part, limits), root, twin)
        if not part.version or schemas.manifest.version in (None, reading.value("version")):
            return reading
    assert reading
    versions = ", ".join(str(each.manifest.version) for each, _ in candidates)
    given = one_line(reading.value("version"), 40)
    reading.misfit = f'no schema set is installed for version "{given}" of {root}; there is {versions}'
    return reading


def _filled(reading: Reading, root: str, twin: IO[bytes] | None) -> Reading:
    with ThreadPoolExecutor(1) as beside:
        accepts = twin and beside.submit(reading.grammars[0].accepts, twin)

        def needs_outline() -> bool:
            return bool(accepts and accepts.done() and (accepts.exception() or not accepts.result()))

        skimmed = skimming.read(reading.file, reading.part.layout, root, reading.limits, needs_outline)
        reading.contents = skimmed or reading.outline.contents
    if accepts and not accepts.exception():
        reading.validity[reading.grammars[0]] = accepts.result()
    return reading
