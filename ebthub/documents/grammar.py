"""A compiled schema: one way in which a root element may be valid."""

import functools
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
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
        self._ids = files.id_attributes(entries)
        self._joined = True
        try:
            self.schema = self._compile()
        except HubError as error:
            # Files of one namespace that contradict each other: then the first import is the one that counts.
            self._joined = False
            try:
                self.schema = self._compile()
            except HubError:
                raise HubError("; ".join([str(error), *files.lacking(entries)[:1]])) from None

    def accepts(self, file: IO[bytes]) -> bool:
        # Both, since a document may name a built-in type with xsi:type, and the collapsing ones are not those.
        ids = self._ids
        return validation.is_valid(file, self.schema, ids) or validation.is_valid(file, self._collapsing, ids)

    def invalidities(self, file: IO[bytes]) -> list[Invalidity]:
        return validation.invalidities(file, self._collapsing, self._ids)

    @functools.cached_property
    def model(self) -> Any:
        """The same schema as xmlschema reads it. Slow to load, and never needed to judge a document."""
        return _model(self._files, self.entries, joined=self._joined)

    @functools.cached_property
    def _collapsing(self) -> etree.XMLSchema:
        with suppress(HubError):
            return self._compile(collapsing=True)
        return self.schema

    def _compile(self, *, collapsing: bool = False) -> etree.XMLSchema:
        with tempfile.TemporaryDirectory() as scratch:
            start = self._files.lay_out(self.entries, Path(scratch), joined=self._joined, collapsing=collapsing)
            try:
                return etree.XMLSchema(file=str(start))
            except etree.XMLSchemaParseError as error:
                log: Any = error.error_log
                first = (log.filter_from_errors() or log)[0]
                place = self._files.place_of(start.with_name(Path(first.filename or "-").name or "-"), first.line)
                raise HubError(f"{place or self.entries[0]}: it does not compile: {first.message}") from None


def _model(files: XsdFiles, entries: Sequence[Path], *, joined: bool) -> Any:
    import xmlschema

    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        start = files.lay_out(entries, Path(scratch), joined=joined)
        try:
            # libxml2 has judged the schema already. xmlschema is stricter, and would refuse some published ones.
            return xmlschema.XMLSchema10(str(start), base_url=scratch, allow="local", validation="skip")
        except (xmlschema.XMLSchemaException, RecursionError) as error:
            cause = str(error).strip().splitlines()[0]
            raise HubError(f"xmlschema cannot load {entries[0]}: {cause}") from None


def share_models(files: XsdFiles, grammars: Iterable[Grammar]) -> None:
    """Load one model for all the grammars whose names do not clash. Dozens of roots often share their types."""
    groups: list[tuple[dict[tuple[str, str], Path], list[Grammar]]] = []
    for each in grammars:
        if "model" in vars(each) or not (own := files.defining(each.entries)):
            continue
        for names, members in groups:
            if (shared := own.keys() & names.keys()) and all(own[name] == names[name] for name in shared):
                names |= own
                members.append(each)
                break
        else:
            groups.append((own, [each]))
    for members in (members for _, members in groups if len(members) > 1):
        # On failure, each loads its own model when that is needed.
        with suppress(HubError):
            model = _model(files, list(dict.fromkeys(path for each in members for path in each.entries)), joined=True)
            for each in members:
                each.model = model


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
