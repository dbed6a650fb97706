"""A family's XSDs: how they link to each other, which roots they offer, and which of them each root needs."""

import functools
import io
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import unquote

from ebthub.basics.errors import HubError
from ebthub.documents import grammar, wording
from ebthub.documents.grammar import Grammar
from ebthub.documents.model.shapes import Node
from ebthub.documents.wording import Glossary
from ebthub.documents.xsd_files import LINKS, XsdFiles
from ebthub.drafting.fields import Tree
from ebthub.drafting.sources import Sample

# A namespace and a name.
Name = tuple[str, str]
_ROOTS = "*[local-name()='element'][not(@substitutionGroup or @abstract='true')]/@name"
# What a file builds on, and what another file can build on so that a document may hold more.
_BASES = "*/@substitutionGroup | *[local-name()='complexType']/*/*/@base"
_HEADS = "*[local-name()='element' or @abstract='true']/@name"


class Root(NamedTuple):
    name: Name
    xsds: list[str]
    # A document is valid under any one of them. One that a sample fits comes first.
    grammars: list[Grammar]
    samples: list[Sample]

    def trees(self) -> list[Tree]:
        tag = "{{{}}}{}".format(*self.name) if self.name[0] else self.name[1]
        nodes = {each: Node((self.name[1],), each.model.maps.elements[tag]) for each in self.grammars}
        return [Tree(node, [one.element for one in _fitting(self.samples, each)]) for each, node in nodes.items()]


class Family:
    def __init__(self, folder: Path) -> None:
        self.locations = dict(_locations(XsdFiles(folder, {})))
        self.files = XsdFiles(folder, self.locations)
        self._grammars = functools.cache(functools.partial(grammar.of, self.files))
        self._ask = functools.cache(self._names_at)
        self.other_versions: list[str] = []
        # Where a sample fits several versions, the one that lies beside the other samples' XSDs comes first.
        self._sampled_folders: set[Path] = set()
        self.unreadable: dict[Path, str] = {}
        for path in self.files.every:
            try:
                self.files.gather(path)
            except HubError as error:
                self.unreadable[path] = str(error)
        reached = {path: self.files.reached([path]) for path in self.files.trees}
        # No other file draws on these, unless in a circle.
        drawn_on = {each for path, found in reached.items() for each in found if path not in reached[each]}
        self._tops = {path: found for path, found in reached.items() if path not in drawn_on}

    def sampled(self, samples: Sequence[Sample], warnings: list[str]) -> list[Root]:
        """A sample that is not valid is left out, unless none is."""
        roots, faults = [], []
        for name in dict.fromkeys(each.root for each in samples):
            own = [each for each in samples if each.root == name]
            try:
                root = self.root(name, own)
            except HubError as error:
                faults.append(f"{own[0].path}: {error}")
                continue
            faults += (self._fault(each, root.grammars[0]) for each in own if each not in root.samples)
            roots += [root] if root.samples else []
        if not roots:
            raise HubError("\n".join(faults))
        warnings += (f"{each}. That sample was not used" for each in faults)
        return roots

    def root(self, name: Name, samples: Sequence[Sample] = ()) -> Root:
        entries = self._entries(name)
        grammars = list(self._grammars(tuple(entries), *name))
        fits = {each: _fitting(samples, each) for each in grammars}
        grammars.sort(key=lambda each: (not fits[each], each.entries[0].parent not in self._sampled_folders))
        # Files of one name in several folders are versions, of which the samples show the one that is meant.
        fitting = {each.entries[0].name for each in grammars if fits[each]}
        others = [each for each in grammars if not fits[each] and each.entries[0].name in fitting]
        self.other_versions += (each.entries[0].relative_to(self.files.folder).as_posix() for each in others)
        grammars = [each for each in grammars if each not in others]
        self._sampled_folders |= {each.entries[0].parent for each in grammars[:1] if fits[each]}
        used = dict.fromkeys(path for each in grammars for path in each.entries)
        valid = [one for one in samples if any(one in listed for listed in fits.values())]
        return Root(name, [path.relative_to(self.files.folder).as_posix() for path in used], grammars, valid)

    def other_roots(self, known: Collection[Name], needing: Collection[str]) -> tuple[list[Root], list[Name]]:
        """The roots whose XSDs compile and declare all the names that they are `needing`, and the rest."""
        roots, rest = [], []
        for name, reached in self._roots().items():
            if name in known:
                continue
            with suppress(HubError):
                if set(needing) <= {each for path in reached for each in self._ask(path, "//@name")}:
                    roots.append(self.root(name))
                    continue
            rest.append(name)
        return roots, rest

    def _names_at(self, path: Path, xpath: str) -> set[str]:
        found: Any = self.files.trees[path].xpath(xpath)
        return {each.rpartition(":")[2] for each in found}

    def _roots(self) -> dict[Name, list[Path]]:
        """Each top-level element that no other one holds, with the files that it is reached among."""
        trees, found = self.files.trees, dict[Name, list[Path]]()
        held = {name for path in trees for name in self._ask(path, "//*[local-name()='element']/@ref")}
        for top, reached in self._tops.items():
            for path in reached:
                namespace = trees[path].get("targetNamespace", trees[top].get("targetNamespace", ""))
                for name in sorted(self._ask(path, _ROOTS) - held):
                    found.setdefault((namespace, name), reached)
        return found

    def _entries(self, name: Name) -> list[Path]:
        """For each declaration of the root: its own file, or the files around it that add to what it allows."""
        around: dict[Path, list[Path]] = {}
        for top in self._tops:
            if declaring := self.files.declaring(top, *name):
                around.setdefault(declaring, []).append(top)
        # A file that only a broken file draws on.
        for path in () if around else self.files.trees:
            if self.files.declaring(path, *name) == path:
                around[path] = []
        entries: list[Path] = []
        faults = [] if around else [self._absence(name)]
        for declaring, tops in around.items():
            own = self.files.reached([declaring])
            adding = [top for top, reached in self._tops.items() if self._adds(reached, own) and top not in around]
            adding = [top for top in adding if top in tops or not self.files.declaring(top, *name)]
            added = [*([] if set(adding) & set(tops) else [declaring]), *adding]
            for tried in filter(None, (added, [declaring], tops, *([top] for top in tops))):
                try:
                    if self._grammars(tuple(tried), *name):
                        entries += tried
                        break
                except HubError as error:
                    faults.append(str(error))
        if not entries:
            raise HubError(faults[0] if faults else self._absence(name))
        return list(dict.fromkeys(entries))

    def _adds(self, reached: Sequence[Path], own: Sequence[Path]) -> bool:
        """Whether these files bring a substitute, a redefinition or a derived type for something in `own`."""
        if not (further := [path for path in reached if path not in own]) or len(further) == len(reached):
            return False
        based = {name for path in further for name in self._ask(path, _BASES)}
        is_redefined = any(self._ask(path, "*[local-name()='redefine']/*/@name") for path in further)
        return is_redefined or any(based & self._ask(path, _HEADS) for path in own)

    def _absence(self, name: Name) -> str:
        for path, cause in self.unreadable.items():
            with suppress(HubError):
                if self.files.parse(path).xpath("*[local-name()='element'][@name=$name]", name=name[1]):
                    return cause
        elsewhere = {
            tree.get("targetNamespace", "")
            for tree in self.files.trees.values()
            if tree.xpath("*[local-name()='element'][@name=$name]", name=name[1])
        }
        hint = f'; they have it in "{min(elsewhere)}"' if elsewhere else ""
        broken = f". One XSD cannot be read: {next(iter(self.unreadable.values()))}" if self.unreadable else ""
        return f'no XSD declares its root, {name[1]}, in the namespace "{name[0]}"{hint or broken}'

    def _fault(self, sample: Sample, nearest: Grammar) -> str:
        first = nearest.invalidities(io.BytesIO(sample.content))[0]
        element, cause = wording.plain(first.message, Glossary(self.files.trees.values()))
        line = list(sample.element.iter("{*}*"))[first.element].sourceline
        return f"{sample.path} is not valid under the XSDs: line {line}: {element}: {cause}"


def _fitting(samples: Sequence[Sample], schema: Grammar) -> list[Sample]:
    return [each for each in samples if schema.accepts(io.BytesIO(each.content))]


def _locations(files: XsdFiles) -> Iterator[tuple[str, str]]:
    """Links that lead to the web, or to their author's disk, where the family has just one file of that name."""
    named: dict[str, list[Path]] = {}
    for path in files.every:
        named.setdefault(path.name.lower(), []).append(path)
    for path in files.every:
        with suppress(HubError):
            for link in files.parse(path).iterchildren(*LINKS):
                location = link.get("schemaLocation", "").strip()
                copies = named.get(PurePosixPath(unquote(location).replace("\\", "/")).name.lower(), [])
                if len(copies) == 1 and not _leads_somewhere(files, path, location):
                    yield location, copies[0].relative_to(files.folder).as_posix()


def _leads_somewhere(files: XsdFiles, path: Path, location: str) -> bool:
    with suppress(HubError):
        return files.find(path.parent, location).is_file()
    return False
