"""Read what the operator has given: XSDs in a folder or a zip, and samples."""

import io
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from lxml import etree

from ebthub.basics import zips
from ebthub.basics.errors import HubError
from ebthub.basics.text import read_bytes
from ebthub.config import Limits
from ebthub.documents import outline, proof
from ebthub.documents.paths import Layout
from ebthub.documents.schema_set import MANIFEST
from ebthub.documents.xml_stream import parser_encoding


class Sample(NamedTuple):
    path: Path
    content: bytes
    element: Any
    # Its namespace and name.
    root: tuple[str, str]


def xsds(source: Path) -> dict[str, bytes]:
    """By their paths inside the folder or the zip."""
    try:
        if source.is_dir():
            found = _in_folder(source)
        else:
            with source.open("rb") as file:
                found = zips.read(file, _is_xsd)
    except HubError as error:
        hint = "; give the folder that holds the XSDs" if _is_xsd(source) else ""
        raise HubError(f"{source}: {error}{hint}") from None
    if not found:
        raise HubError(f"{source} holds no .xsd file. If it holds further zips, unpack them into one folder first")
    return found


def samples(given: Iterable[Path]) -> list[Sample]:
    """A folder stands for the XML files in it."""
    paths: list[Path] = []
    for each in given:
        inside = proof.xml_files(each)
        if each.is_dir() and not inside:
            raise HubError(f"{each} holds no .xml file")
        paths += inside or [each]
    return [_sample(path) for path in dict.fromkeys(paths)]


def _in_folder(folder: Path) -> dict[str, bytes]:
    # A set that was drafted into it earlier has a copy of every XSD.
    drafted = [each.parent for each in folder.glob(f"*/**/{MANIFEST}")]
    paths = [each for each in sorted(folder.rglob("*")) if _is_xsd(each.relative_to(folder)) and each.is_file()]
    paths = [each for each in paths if not any(map(each.is_relative_to, drafted))]
    if len(paths) > zips.MOST_ENTRIES or sum(each.stat().st_size for each in paths) > zips.LARGEST:
        raise HubError(f"its XSDs are past the limit of {zips.MOST_ENTRIES:,} files or {zips.LARGEST >> 20} MB")
    return {each.relative_to(folder).as_posix(): read_bytes(each) for each in paths}


def _is_xsd(name: PurePath) -> bool:
    """macOS adds a hidden file beside each one that it packs."""
    return name.suffix.lower() == ".xsd" and not any(part.startswith((".", "__MACOSX")) for part in name.parts)


def _sample(path: Path) -> Sample:
    limits = Limits()
    if path.stat().st_size > limits.document_size:
        raise HubError(f"{path} is over the limit of {limits.document_size:,} bytes")
    content = read_bytes(path)
    try:
        # The hub's own reader first, which refuses entities and names each fault.
        outline.read(io.BytesIO(content), Layout({}), limits)
        parser = etree.XMLParser(encoding=parser_encoding(content), resolve_entities=False, remove_comments=True)
        return Sample(path, content, etree.fromstring(content, parser), outline.root_of(io.BytesIO(content)))
    except (HubError, etree.XMLSyntaxError) as error:
        raise HubError(f"{path}: {error}") from None
