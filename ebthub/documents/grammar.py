"""A compiled schema: one way in which a root element may be valid."""

import functools
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.documents import validation
from ebthub.documents.validation import Invalidity
from ebthub.documents.xsd_files import XsdFiles


class Grammar:
    def __init__(self, files: XsdFiles, entries: Sequence[Path]) -> None:
        self.entries = entries
        self._files = files
        self._joined = True
        try:
            self.schema = self._compile()
        except HubError as error:
            # Files of one namespace that contradict each other: then the first import is the one that counts.
            self._joined = False
            try:
                self.schema = self._compile()
            except HubError:
                raise error from None

    def accepts(self, file: IO[bytes]) -> bool:
        # Both, since a document may name a built-in type with xsi:type, and the collapsing ones are not those.
        return validation.is_valid(file, self.schema) or validation.is_valid(file, self._collapsing)

    def invalidities(self, file: IO[bytes]) -> list[Invalidity]:
        return validation.invalidities(file, self._collapsing)

    @functools.cached_property
    def model(self) -> Any:
        """The same schema as xmlschema reads it. Slow to load, and never needed to judge a document."""
        import xmlschema

        with self._laid_out() as start:
            try:
                return xmlschema.XMLSchema10(str(start), base_url=str(start.parent), allow="local")
            except xmlschema.XMLSchemaException as error:
                cause = str(error).strip().splitlines()[0]
                raise HubError(f"xmlschema cannot load {self.entries[0]}: {cause}") from None

    @functools.cached_property
    def _collapsing(self) -> etree.XMLSchema:
        with suppress(HubError):
            return self._compile(collapsing=True)
        return self.schema

    def _compile(self, *, collapsing: bool = False) -> etree.XMLSchema:
        with self._laid_out(collapsing=collapsing) as start:
            try:
                return etree.XMLSchema(file=str(start))
            except etree.XMLSchemaParseError as error:
                log: Any = error.error_log
                first = (log.filter_from_errors() or log)[0]
                place = self._files.place_of(start.with_name(Path(first.filename or "-").name or "-"), first.line)
                raise HubError(f"{place or self.entries[0]}: it does not compile: {first.message}") from None

    @contextmanager
    def _laid_out(self, *, collapsing: bool = False) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as scratch:
            yield self._files.lay_out(self.entries, Path(scratch), joined=self._joined, collapsing=collapsing)


def of(files: XsdFiles, entries: Sequence[Path], namespace: str, root: str) -> list[Grammar]:
    """XSDs that each declare the root are alternatives. Those that share one declaration, or have none, add up."""
    by_root: dict[Path | None, list[Path]] = {}
    for entry in dict.fromkeys(entries):
        by_root.setdefault(files.declaring(entry, namespace, root), []).append(entry)
    additions = by_root.pop(None, [])
    grammars = []
    for group in by_root.values():
        try:
            grammars.append(Grammar(files, [*group, *additions]))
        except HubError:
            if len(group) == len(by_root) == 1:
                raise
            # They give one name several meanings, so each is meant to stand alone.
            grammars += [Grammar(files, [entry]) for entry in group]
    return grammars
