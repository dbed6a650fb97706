"""A schema set: a folder with XSDs, set.toml and the template of its acknowledgement."""

import functools
import html
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from lxml import etree
from markupsafe import Markup

from ebthub import config
from ebthub.ebt.pipe.manifest import Manifest, Part
from ebthub.ebt.pipe.wording import XS, Glossary
from ebthub.errors import HubError
from ebthub.text import read_bytes, read_text

MANIFEST = "set.toml"


class SchemaSet:
    """Not to be shared between threads: an lxml schema mixes up their errors."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.manifest = config.validated(Manifest, config.read_toml(folder / MANIFEST), folder / MANIFEST)
        self.name = self.manifest.name
        self.document = self.manifest.document
        self.acknowledgement = self.manifest.acknowledgement
        self._trees: dict[Path, etree._Element] = {}
        entries = {part.xsd: self._inside(self.folder, part.xsd) for part in (self.document, self.acknowledgement)}
        for entry in entries.values():
            self._gather(entry)
        self._schemas = {name: self._compile(entry) for name, entry in entries.items()}
        self.glossary = Glossary(self._trees.values())
        self.template = self._template()

    def schema(self, part: Part) -> etree.XMLSchema:
        return self._schemas[part.xsd]

    def files(self) -> Iterator[Path]:
        """All that the set needs, and nothing else that lies in its folder."""
        yield self.folder / MANIFEST
        yield self._inside(self.folder, self.acknowledgement.template)
        yield from sorted(self._trees)

    def _inside(self, base: Path, location: str) -> Path:
        if urlsplit(location).scheme or location.startswith("/"):
            raise HubError(
                f"{location} is outside the set. Schemas are never fetched: put a copy in the set's folder "
                "and name it by a relative path."
            )
        path = (base / unquote(location)).resolve()
        if not path.is_relative_to(self.folder):
            raise HubError(f"{location} is outside the set's folder")
        return path

    def _gather(self, path: Path) -> None:
        """Read every XSD before libxml2 does, so that it is never pointed outside the folder."""
        if path in self._trees:
            return
        parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
        try:
            self._trees[path] = tree = etree.fromstring(read_bytes(path), parser, base_url=str(path))
        except etree.XMLSyntaxError as error:
            raise HubError(f"{path} is not well-formed: {error}") from None
        subset: Any = tree.getroottree().docinfo.internalDTD
        if subset is not None and any(entity.system_url for entity in subset.iterentities()):
            raise HubError(f"{path} declares an external entity")
        for link in tree.iterchildren(XS + "include", XS + "import", XS + "redefine"):
            if location := link.get("schemaLocation"):
                self._gather(self._inside(path.parent, location.strip()))

    def _compile(self, entry: Path) -> etree.XMLSchema:
        try:
            return etree.XMLSchema(self._trees[entry])
        except etree.XMLSchemaParseError as error:
            raise HubError(f"{entry} does not compile: {error}") from None

    def _template(self) -> jinja2.Template:
        path = self._inside(self.folder, self.acknowledgement.template)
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
