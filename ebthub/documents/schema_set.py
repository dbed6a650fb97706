"""A schema set: a folder with XSDs, set.toml and the template of its acknowledgement."""

import functools
import html
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from ebthub import config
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
    """Compiled once, and not to be shared between threads: an lxml schema mixes up their errors."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.manifest = config.validated(Manifest, config.read_toml(folder / MANIFEST), folder / MANIFEST)
        self.name = self.manifest.name
        self.documents = self.manifest.documents
        self.document = self.documents[0]
        self.acknowledgement = self.manifest.acknowledgement
        self.parts: list[DocumentPart | AcknowledgementPart] = [*self.documents, self.acknowledgement]
        self._xsds = XsdFiles(self.folder, self.manifest.locations)
        self._grammars = {id(part): self._compile(part) for part in self.parts}
        self.glossary = Glossary(self._xsds.trees.values())
        with self.blaming(self.acknowledgement, "template"):
            self.template_file = self._xsds.find(self.folder, self.acknowledgement.template)
            self.template = self._template()

    def grammars(self, part: Part) -> list[Grammar]:
        """A file with this part's root is valid if any of them accepts it."""
        return self._grammars[id(part)]

    def files(self) -> Iterator[Path]:
        """All that the set needs, and nothing else that lies in its folder."""
        yield self.folder / MANIFEST
        yield self.template_file
        yield from sorted(self._xsds.trees)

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
        with self.blaming(part, "schema"):
            entries = [path for pattern in part.xsds for path in self._xsds.matching(pattern)]
            if grammars := grammar.of(self._xsds, entries, part.namespace, part.root):
                return grammars
        own = self._xsds.trees[entries[0]].get("targetNamespace", "")
        if self._xsds.declaring(entries[0], own, part.root):
            raise self.fault(
                part, "namespace", f'{entries[0].name} has {part.root} in "{own}", not in "{part.namespace}"'
            )
        raise self.fault(part, "root", f"{', '.join(part.xsds)} has no element {part.root}")

    def _template(self) -> jinja2.Template:
        path = self.template_file
        environment = SandboxedEnvironment(
            autoescape=True, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
        )
        # For element content, where quotes are better left readable.
        environment.filters["text"] = lambda value: Markup(html.escape(str(value), quote=False))
        try:
            return environment.from_string(read_text(path))
        except jinja2.TemplateSyntaxError as error:
            raise HubError(f"{path}, line {error.lineno}: {error.message}") from None


def load_bundled() -> SchemaSet:
    return SchemaSet(Path(str(resources.files("ebthub") / "schemas" / "pipe-1")))


bundled = functools.cache(load_bundled)
