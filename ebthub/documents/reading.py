"""Find which schema set a file belongs to, and read its outline by that set's paths."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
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
        for each in self.grammars:
            if each not in self.validity:
                self.validity[each] = each.accepts(self.file)
            if self.validity[each]:
                return each
        return None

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

    Where several sets cover its root and version, the first under which it is valid counts, or else the first.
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
        found = _filled(Reading(file, schemas, part, limits, misfit=misfit), root, None)
        if part.layout.is_whole:
            found.contents = Contents(found.contents.values, found.contents.parts)
        return found

    # A set that names no version takes what the others leave.
    covering = sorted(dict.fromkeys(each for each, _ in candidates), key=lambda each: each.manifest.version is None)
    readings: list[Reading] = []
    for schemas in covering:
        own = [part for each, part in candidates if each is schemas]
        readings.append(reading := _under(schemas, own, file, limits, twin, readings))
        if not _is_of_its_version(reading):
            continue
        version = schemas.manifest.version
        rivals = [each for each in covering if each is not schemas and each.manifest.version == version]
        if not rivals or reading.accepted_by():
            return reading
        if all(covering.index(each) < len(readings) for each in rivals):
            break
    if fitting := next(filter(_is_of_its_version, readings), None):
        return fitting
    versions = ", ".join(str(each.manifest.version) for each in covering)
    given = one_line(reading.value("version"), 40)
    reading.misfit = f'no schema set is installed for version "{given}" of {root}; there is {versions}'
    return reading


def _is_of_its_version(reading: Reading) -> bool:
    return not reading.part.version or reading.schemas.manifest.version in (None, reading.value("version"))


def _under(
    schemas: SchemaSet,
    parts: Sequence[DocumentPart | AcknowledgementPart],
    file: IO[bytes],
    limits: Limits,
    twin: IO[bytes] | None,
    earlier: Sequence[Reading],
) -> Reading:
    """There are two `parts` where documents and acknowledgements share a root. What the file holds then decides."""

    def as_part(part: DocumentPart | AcknowledgementPart) -> Reading:
        if alike := next((each for each in earlier if each.part.layout == part.layout), None):
            return Reading(file, schemas, part, limits, alike.contents)
        return _filled(Reading(file, schemas, part, limits), part.root, twin)

    reading = as_part(parts[0])
    if len(parts) == 1 or (reading.contents.kinds and reading.part.transaction):
        return reading
    answer = as_part(parts[1])
    has_status = answer.contents.statuses or not schemas.acknowledgement.words(Verdict.ACCEPT)
    return answer if answer.value("original_reference") and has_status else reading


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
