"""A schema set: a folder with XSDs, set.toml and the template of its acknowledgement."""

import functools
import html
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from ebthub import config
from ebthub.basics import spellings
from ebthub.basics.errors import HubError
from ebthub.basics.text import read_text
from ebthub.documents import grammar
from ebthub.documents.grammar import Grammar
from ebthub.documents.manifest import AcknowledgementPart, DocumentPart, Manifest, Part
from ebthub.documents.wording import Glossary
from ebthub.documents.xsd_files import XsdFiles

MANIFEST = "set.toml"


class BadSet(HubError):
    """Its message names the file and the key."""


class SchemaSet:
    """Not to be shared between threads: an lxml schema mixes up their errors.

    Each root's XSDs are compiled when that root is first needed, since a family may have dozens.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.manifest = config.validated(Manifest, config.read_toml(folder / MANIFEST), folder / MANIFEST)
        self.name = self.manifest.name
        self.documents = self.manifest.documents
        self.document = self.documents[0]
        self.parts: list[DocumentPart | AcknowledgementPart] = [*self.documents]
        self.xsds = XsdFiles(self.folder, self.manifest.locations)
        self._entries: dict[int, list[Path]] = {}
        self._grammars: dict[int, list[Grammar]] = {}
        self._glossary = (0, Glossary(()))
        if own := self.manifest.acknowledgement:
            self.parts.append(own)
            with self.blaming(own, "template"):
                self.template_file = self.xsds.find(self.folder, own.template)
                self.template_text = read_text(self.template_file)
                self.template = self._template()

    @functools.cached_property
    def answering(self) -> "SchemaSet":
        """The set whose acknowledgement answers this set's documents."""
        return self if self.manifest.acknowledgement else load_bundled()

    @property
    def acknowledgement(self) -> AcknowledgementPart:
        return self.manifest.acknowledgement or self.answering.acknowledgement

    @property
    def summary(self) -> dict[str, str | None]:
        """For a listing."""
        told = self.manifest.model_dump(include={"name", "title", "namespace", "version"})
        return {**told, "root": ", ".join(dict.fromkeys(part.root for part in self.documents))}

    @property
    def glossary(self) -> Glossary:
        if self._glossary[0] != len(self.xsds.trees):
            self._glossary = len(self.xsds.trees), Glossary(self.xsds.trees.values())
        return self._glossary[1]

    @functools.cached_property
    def most_listed(self) -> float:
        """How many transactions one acknowledgement can list."""
        part, own = self.acknowledgement, self.answering
        return own.xsds.most_of(own.entries(part), (part.transaction or "").rpartition("/")[2].split("|"))

    def entries(self, part: Part) -> list[Path]:
        """The XSDs that set.toml names for this root."""
        if id(part) not in self._entries:
            with self.blaming(part, "schema"):
                self._entries[id(part)] = [path for pattern in part.xsds for path in self.xsds.matching(pattern)]
        return self._entries[id(part)]

    def grammars(self, part: Part) -> list[Grammar]:
        """A file with this part's root is valid if any of them accepts it."""
        if id(part) not in self._grammars:
            self._grammars[id(part)] = self._compile(part)
        return self._grammars[id(part)]

    def share_models(self) -> None:
        """Saves much time for a caller that will need the model of every root."""
        grammar.share_models(self.xsds, [each for part in self.parts for each in self.grammars(part)])

    def files(self) -> Iterator[Path]:
        """All that the set needs, and nothing else that lies in its folder."""
        yield self.folder / MANIFEST
        if self.manifest.acknowledgement:
            yield self.template_file
        yield from sorted(set(self.xsds.reached(path for part in self.parts for path in self.entries(part))))

    def fault(self, part: Part, key: str, cause: object) -> "BadSet":
        position = next((number for number, each in enumerate(self.documents, 1) if each is part), None)
        table = {None: "acknowledgement", 1: "document"}.get(position, f"document.{position}")
        return BadSet(f"{self.folder / MANIFEST}: {table}.{key}: {cause}")

    @contextmanager
    def blaming(self, part: Part, key: str) -> Iterator[None]:
        try:
            yield
        except BadSet:
            raise
        except HubError as error:
            raise self.fault(part, key, error) from None

    def _compile(self, part: Part) -> list[Grammar]:
        entries = self.entries(part)
        with self.blaming(part, "schema"):
            if grammars := grammar.of(self.xsds, entries, part.namespace, part.root):
                return grammars
        own = self.xsds.trees[entries[0]].get("targetNamespace", "")
        if self.xsds.declaring(entries[0], own, part.root):
            raise self.fault(
                part, "namespace", f'{entries[0].name} has {part.root} in "{own}", not in "{part.namespace}"'
            )
        raise self.fault(part, "root", f"{', '.join(part.xsds)} has no element {part.root}")

    def _template(self) -> jinja2.Template:
        try:
            return _compiled(self.template_text)
        except jinja2.TemplateSyntaxError as error:
            raise HubError(f"{self.template_file}, line {error.lineno}: {error.message}") from None


@functools.lru_cache(32)
def _compiled(template_text: str) -> jinja2.Template:
    environment = SandboxedEnvironment(
        autoescape=True, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    # For element content, where quotes are better left readable.
    environment.filters["text"] = lambda value: Markup(html.escape(str(value), quote=False))
    environment.filters["spelled"] = spellings.spell
    return environment.from_string(template_text)


def folders_of(given: Iterable[Path]) -> list[Path]:
    """Each folder that is given may be a set, or may hold sets, as a spoke's folder of the hub's sets does."""
    found = []
    for folder in given:
        inner = [] if (folder / MANIFEST).exists() else sorted(folder.glob(f"[!.]*/{MANIFEST}"))
        found += [each.parent for each in inner] or [folder]
    return found


def load_bundled() -> SchemaSet:
    return SchemaSet(Path(str(resources.files("ebthub") / "schemas" / "pipe-1")))


bundled = functools.cache(load_bundled)
