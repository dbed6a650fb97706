"""From XSDs and samples to a set's folder. Nothing is written unless the set passes the trial of installation."""

import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ebthub.basics import zips
from ebthub.basics.errors import HubError
from ebthub.documents import proof
from ebthub.documents.manifest import NAME
from ebthub.documents.schema_set import MANIFEST, SchemaSet, bundled
from ebthub.drafting import manifest_text, sources
from ebthub.drafting.choices import Chooser
from ebthub.drafting.family import Family
from ebthub.drafting.findings import Findings

# Installing replaces a set of the same name, so two families must not both get one of these.
_NO_NAMES = re.compile(r"(out(put)?|sets?|draft(ed)?|xsds?|schemas?|files|new|tmp|)", re.I)


class Report(NamedTuple):
    lines: list[str]
    warnings: list[str]


def write(
    xsds: Path,
    samples: Sequence[Path],
    answers: Sequence[Path],
    output: Path,
    name: str | None,
    chosen: Mapping[str, str],
) -> Report:
    if output.exists() and any(output.iterdir()):
        raise HubError(f"{output} is not empty; give a new folder")
    if name and not re.fullmatch(NAME, name):
        raise HubError("--name takes up to 64 letters, digits, points, hyphens and underscores")
    files, answered = sources.xsds(xsds), sources.samples(answers)
    documents = [each for each in sources.samples(samples) if each.content not in {one.content for one in answered}]
    if not documents:
        raise HubError("--sample needs a document, besides the acknowledgement")
    target = output.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as scratch:
        zips.write_out(files, folder := Path(scratch, "set"))

        def plain(text: object) -> str:
            return str(text).replace(f"{folder}/", "")

        try:
            found = Findings(Family(folder), documents, answered, Chooser(chosen))
            name = name or _name(target.name, xsds.resolve().stem, found.documents[0].root.name[1])
            zips.write_out(_files(found, name, xsds.resolve().name), folder)
            warnings = found.warnings + _tried(folder, found)
        except HubError as error:
            raise HubError(f"{plain(error)}\nNo set was written.") from None
        # Into the folder, and not in its place: it may be a mount, or someone's working directory.
        target.mkdir(exist_ok=True)
        for each in sorted(folder.iterdir(), key=lambda each: each.name == MANIFEST):
            shutil.move(each, target)
    return Report(list(map(plain, manifest_text.report(found))), list(map(plain, warnings)))


def _name(*given: str) -> str:
    plain = (re.sub(r"[^A-Za-z0-9._]+", "-", each).strip("-._")[:64] for each in given)
    return next((each for each in plain if not _NO_NAMES.fullmatch(each) and each != bundled().name), "drafted")


def _files(found: Findings, name: str, source: str) -> dict[str, bytes]:
    """All but the XSDs."""
    files, roots = {MANIFEST: manifest_text.toml(found, name, source).encode()}, [each.root for each in found.documents]
    if found.acknowledgement:
        files[manifest_text.TEMPLATE] = found.acknowledgement.template.encode()
        roots.append(found.acknowledgement.root)
    for number, sample in enumerate((each for root in roots for each in root.samples), 1):
        files[f"{proof.SAMPLES}/{number}-{sample.path.stem[:50]}.xml"] = sample.content
    return files


def _tried(folder: Path, found: Findings) -> list[str]:
    try:
        schemas = SchemaSet(folder)
        return proof.prove(schemas) + proof.unsampled(schemas)
    except HubError as error:
        advice = "Correct a wrong guess with --choose, or leave out --acknowledgement and write that table by hand"
        guesses = "\n".join(manifest_text.report(found))
        raise HubError(f"the draft fails its own trial: {error}. {advice}. It had chosen:\n{guesses}") from None
