"""A set's XSDs, found as their authors meant, and laid out anew so that a validator reads them all.

No validator is ever pointed at the set's own folder, and so never outside it.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from lxml import etree

from ebthub.basics.errors import HubError
from ebthub.basics.text import read_bytes
from ebthub.documents.wording import XS
from ebthub.documents.xml_stream import parser_encoding

Element = etree._Element

LINKS = (XS + "include", XS + "import", XS + "redefine")
# libxml2 forgets to collapse the white space around these, unless the type has a pattern.
_UNCOLLAPSED = (
    "date",
    "dateTime",
    "time",
    "gYear",
    "gYearMonth",
    "gMonth",
    "gDay",
    "gMonthDay",
    "duration",
    "double",
    "float",
)
_COLLAPSING = "urn:x-collapsing"
_XML = "http://www.w3.org/XML/1998/namespace"
# Many families import these from the W3C's site, and so ship no copy.
_XML_FILE = "xml.xsd"
_XML_ATTRIBUTES = f"""<schema xmlns="{XS[1:-1]}" targetNamespace="{_XML}">
<attribute name="lang" type="token"/><attribute name="space" type="NCName"/>
<attribute name="base" type="anyURI"/><attribute name="id" type="ID"/></schema>"""


class XsdFiles:
    def __init__(self, folder: Path, locations: Mapping[str, str]) -> None:
        self.folder = folder
        self.trees: dict[Path, Element] = {}
        self._locations = locations
        # For each file, where each of its links leads.
        self._links: dict[Path, list[list[Path]]] = {}
        # For each file, why any of its imports lead nowhere. That matters only if the schema uses them.
        self._lacking: dict[Path, list[str]] = defaultdict(list)
        self._parsed: dict[Path, Element] = {}
        # Many roots may draw on one large file of types.
        self._relinked = cache(self._relink)

    def matching(self, pattern: str) -> list[Path]:
        """The XSDs that a name in set.toml stands for, each read with all that it draws on."""
        if "*" not in pattern:
            found = [self.find(self.folder, pattern)]
        else:
            found = [path for path in self.every if path.relative_to(self.folder).match(pattern.replace("\\", "/"))]
            if not found:
                raise HubError(f"no XSD in the folder matches {pattern}")
        for path in found:
            self.gather(path)
        return found

    def find(self, base: Path, location: str) -> Path:
        if location in self._locations:
            base, location = self.folder, self._locations[location]
        if urlsplit(location).scheme or location.startswith(("/", "\\")):
            raise HubError(
                f"{location} is outside the set. Schemas are never fetched: put a copy in the set's folder, "
                f'and add "{location}" = "COPY.xsd" under [locations] in set.toml'
            )
        path = (base / unquote(location).replace("\\", "/")).resolve()
        if not path.is_relative_to(self.folder):
            raise HubError(f"{location} is outside the set's folder")
        # Written on Windows, where letter case does not count.
        alike = (
            [] if path.exists() else [each for each in self.folder.rglob("*") if str(each).lower() == str(path).lower()]
        )
        return self.find(alike[0].parent, alike[0].name) if len(alike) == 1 and alike[0] != path else path

    def declaring(self, entry: Path, namespace: str, root: str) -> Path | None:
        """The file from which `entry` has this root element."""
        for path in self.reached([entry]):
            own = self.trees[path].get("targetNamespace", self._namespace(entry))
            if own == namespace and any(
                each.get("name") == root for each in self.trees[path].iterchildren(XS + "element")
            ):
                return path
        return None

    def lay_out(self, entries: Sequence[Path], target: Path, *, joined: bool, collapsing: bool = False) -> Path:
        """Write these and all that they draw on into `target`. Returns the file to start from.

        libxml2 reads only the first import of a namespace. With `joined`, every import of one leads to a single file
        that includes all the others.
        """
        reached = self.reached(entries)
        imported: dict[str, dict[Path, None]] = defaultdict(dict)
        for path in entries:
            imported[self._namespace(path)][path] = None
        for link, leads in (each for path in reached for each in self._links_of(path)):
            if link.tag == XS + "import":
                imported[link.get("namespace", "")] |= dict.fromkeys(leads)
        whole = {
            namespace: self._join(namespace, list(paths), target / f"all-{number}.xsd")
            for number, (namespace, paths) in enumerate(imported.items())
            if paths
        }
        for path in reached:
            locations = tuple(
                self._location(link, leads, whole if joined else {}) for link, leads in self._links_of(path)
            )
            (target / self._name(path)).write_bytes(self._relinked(path, locations, collapsing))
            if _XML_FILE in locations:
                (target / _XML_FILE).write_text(_XML_ATTRIBUTES)
        if collapsing:
            _write_collapsing_types(target / "collapsing.xsd")
        own = dict.fromkeys(map(self._namespace, entries))
        if len(own) == 1:
            return target / (whole[next(iter(own))] if joined or len(entries) > 1 else self._name(entries[0]))
        imports = [(XS + "import", {"schemaLocation": whole[each], **_named("namespace", each)}) for each in own]
        return _write(target / "start.xsd", "urn:x-start", imports)

    def _location(self, link: Element, leads: Sequence[Path], joined: Mapping[str, str]) -> str | None:
        namespace = link.get("namespace", "")
        if link.tag == XS + "import" and namespace in joined:
            return joined[namespace]
        return self._name(leads[0]) if leads else _XML_FILE if namespace == _XML else None

    def _relink(self, path: Path, locations: Sequence[str | None], collapsing: bool) -> bytes:
        tree = copy.deepcopy(self.trees[path])
        etree.strip_attributes(tree, f"{{{_XML}}}base")
        for link, location in zip(tree.iterchildren(*LINKS), locations, strict=True):
            if location:
                link.set("schemaLocation", location)
            elif "schemaLocation" in link.attrib:
                del link.attrib["schemaLocation"]
        if collapsing:
            _use_collapsing_types(tree)
        return etree.tostring(tree)

    def place_of(self, copied: Path, line: int) -> str | None:
        """Where a line of a laid-out file stands in the set's own."""
        if path := self.original_of(copied.name):
            pairs = zip(etree.parse(copied).iter(), self.trees[path].iter(), strict=False)
            return f"{path}, line {next((own.sourceline for each, own in pairs if each.sourceline == line), 1)}"
        return None

    def original_of(self, laid_out: str) -> Path | None:
        return next((path for path in self.trees if self._name(path) == laid_out), None)

    def lacking(self, entries: Sequence[Path]) -> list[str]:
        return [cause for path in self.reached(entries) for cause in self._lacking[path]]

    def defining(self, entries: Sequence[Path]) -> dict[tuple[str, str], Path] | None:
        """The file that defines each global name. None if one file can change what another file allows."""
        found = {}
        for path in self.reached(entries):
            if self.trees[path].xpath("*[@abstract or @substitutionGroup or local-name() = 'redefine']"):
                return None
            namespace = self.trees[path].get("targetNamespace", self._namespace(entries[0]))
            for each in self.trees[path].iterchildren(XS + "*"):
                if name := each.get("name"):
                    found["type" if each.tag.endswith("Type") else each.tag, f"{namespace} {name}"] = path
        return found

    def most_of(self, entries: Sequence[Path], names: Sequence[str]) -> float:
        """How often an element of one of these names may occur in its parent."""
        counts = []
        for element in (each for path in self.reached(entries) for each in self.trees[path].iter(XS + "element")):
            is_local = element.getparent() is not element.getroottree().getroot()
            if is_local and element.get("name", element.get("ref", "")).rpartition(":")[2] in names:
                around = takewhile(lambda each: each.tag != XS + "complexType", element.iterancestors())
                limits = (each.get("maxOccurs", "1").strip() for each in (element, *around))
                counts.append(math.prod(int(each) if each.isdecimal() else math.inf for each in limits))
        return max(counts, default=math.inf)

    def id_attributes(self, entries: Sequence[Path]) -> set[str]:
        """The names that are an xs:ID wherever these files declare such an attribute."""
        trees = [self.trees[path] for path in self.reached(entries)]
        restrictions = [each for tree in trees for each in tree.iterfind(f"{XS}simpleType/{XS}restriction")]
        derived = {each.xpath("string(../@name)") for each in restrictions if _built_in(each, "base") == "ID"}
        ids, others = set[str](), set[str]()
        for each in (each for tree in trees for each in tree.iter(XS + "attribute")):
            is_id = _built_in(each, "type") == "ID" or each.get("type", "").rpartition(":")[2] in derived
            (ids if is_id else others).add(each.get("name", ""))
        return ids - others

    def parse(self, path: Path) -> Element:
        if path not in self._parsed:
            self._parsed[path] = _parse(path)
        return self._parsed[path]

    @cached_property
    def every(self) -> list[Path]:
        found = (path.resolve() for path in self.folder.rglob("*") if path.suffix.lower() == ".xsd")
        return sorted(path for path in found if path.is_relative_to(self.folder) and not path.name.startswith("."))

    def gather(self, entry: Path) -> None:
        """Read a file and all that it draws on. On an error, none of them is kept."""
        links: dict[Path, list[list[Path]]] = {}
        waiting = [entry]
        for path in waiting:
            if path not in self.trees and path not in links:
                links[path] = [self._follow(path, link) for link in self.parse(path).iterchildren(*LINKS)]
                waiting += (each for leads in links[path] for each in leads)
        self._links |= links
        self.trees |= {path: self.parse(path) for path in links}

    def _follow(self, path: Path, link: Element) -> list[Path]:
        if not (location := link.get("schemaLocation", "").strip()):
            return self._providing(link.get("namespace", ""))
        try:
            if (lead := self.find(path.parent, location)) not in self._parsed:
                read_bytes(lead)
        except HubError as error:
            cause = f"{path}, line {link.sourceline}: {error}"
            # XML Schema makes an import's location a mere hint.
            if link.tag != XS + "import" or location in self._locations:
                raise HubError(cause) from None
            if not (leads := self._providing(link.get("namespace", ""))) and link.get("namespace") != _XML:
                self._lacking[path].append(cause)
            return leads
        return [lead]

    def _providing(self, namespace: str) -> list[Path]:
        """For an import that leads to no file: those of its namespace that none of the others includes."""
        found = {}
        for path in self.every if namespace else ():
            with suppress(HubError):
                if (tree := self.parse(path)).get("targetNamespace") == namespace:
                    found[path] = tree
        parts = (link for tree in found.values() for link in tree.iterchildren(XS + "include", XS + "redefine"))
        included = {Path(link.get("schemaLocation", "")).name for link in parts}
        return [path for path in found if path.name not in included] or list(found)

    def _links_of(self, path: Path) -> Iterator[tuple[Element, list[Path]]]:
        return zip(self.trees[path].iterchildren(*LINKS), self._links[path], strict=True)

    def reached(self, entries: Iterable[Path]) -> list[Path]:
        reached = list(entries)
        for path in reached:
            reached += dict.fromkeys(each for leads in self._links[path] for each in leads if each not in reached)
        return reached

    def _namespace(self, path: Path) -> str:
        return self.trees[path].get("targetNamespace", "")

    def _name(self, path: Path) -> str:
        return f"file-{list(self.trees).index(path)}.xsd"

    def _join(self, namespace: str, paths: Sequence[Path], target: Path) -> str:
        if len(paths) == 1:
            return self._name(paths[0])
        return _write(
            target, namespace, [(XS + "include", {"schemaLocation": self._name(path)}) for path in paths]
        ).name


def _parse(path: Path) -> Element:
    encoding = parser_encoding(data := read_bytes(path))
    try:
        parser = etree.XMLParser(encoding=encoding, resolve_entities=False, no_network=True, load_dtd=False)
        subset: Any = (tree := etree.fromstring(data, parser)).getroottree().docinfo.internalDTD
        if subset is not None:
            if any(entity.system_url for entity in subset.iterentities()):
                raise HubError(f"{path} declares an external entity")
            tree = etree.fromstring(data, etree.XMLParser(encoding=encoding, no_network=True, load_dtd=False))
    except etree.XMLSyntaxError as error:
        raise HubError(f"{path} is not well-formed: {error}") from None
    if tree.tag != XS + "schema":
        raise HubError(f"{path} is not an XML schema")
    return tree


def _built_in(element: Element, attribute: str) -> str | None:
    """The built-in type that this attribute names, if it names one."""
    prefix, _, name = element.get(attribute, "").strip().rpartition(":")
    return name if name and element.nsmap.get(prefix or None) == XS[1:-1] else None


def _named(name: str, value: str) -> dict[str, str]:
    return {name: value} if value else {}


def _write(path: Path, namespace: str, links: Iterable[tuple[str, dict[str, str]]]) -> Path:
    schema = etree.Element(XS + "schema", _named("targetNamespace", namespace))
    schema.extend(etree.Element(tag, attributes) for tag, attributes in links)
    path.write_bytes(etree.tostring(schema))
    return path


def _write_collapsing_types(path: Path) -> None:
    types = "".join(
        f'<simpleType name="{name}"><restriction base="{name}"><pattern value=".*"/></restriction></simpleType>'
        for name in _UNCOLLAPSED
    )
    path.write_text(f'<schema xmlns="{XS[1:-1]}" targetNamespace="{_COLLAPSING}">{types}</schema>')


def _use_collapsing_types(tree: Element) -> None:
    # lxml declares a prefix only for a name that needs it.
    tree.set(f"{{{_COLLAPSING}}}used", "")
    prefix = next(prefix for prefix, namespace in tree.nsmap.items() if namespace == _COLLAPSING)
    for element in tree.iter(XS + "*"):
        for attribute in ("type", "base"):
            if given := element.get(attribute):
                name = _built_in(element, attribute)
                element.set(attribute, f"{prefix}:{name}" if name in _UNCOLLAPSED else given.strip())
    tree.insert(0, tree.makeelement(XS + "import", namespace=_COLLAPSING, schemaLocation="collapsing.xsd"))
