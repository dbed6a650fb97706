"""What `ebthub check` says of an XML document."""

import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics.stamps import day_start
from ebthub.basics.text import looks_like_xml
from ebthub.basics.verdicts import Verdict
from ebthub.documents import acknowledgement, judgement, outline, proof, reading
from ebthub.documents.reading import Reading
from ebthub.markets.ontario.commands.documents import further_sets, sets_in
from ebthub.plugin.command_line import write_bytes


class Checker:
    kinds = ("xml",)
    options = (
        click.option(
            "--second-opinion", is_flag=True, help="Also validate XML with xmlschema, and show where lxml differs."
        ),
        further_sets,
    )

    def recognise(self, head: bytes, path: Path, given: Mapping[str, Any]) -> str | None:
        return "xml" if looks_like_xml(head) or not head or path.suffix.lower() == ".xml" else None

    def check(self, kind: str, source: IO[bytes], given: Mapping[str, Any]) -> bool:
        with sets_in(given["home"], given["folders"]) as sets, ExitStack() as files:
            for each in sets.given:
                proof.prove(each, root=outline.root_of(source)[1])
            found = reading.read(source, sets.in_order, sets.limits)
            if not found.misfit and (term := sets.term(found.schemas)).rank(time.time()):
                click.echo(f"Warning: this hub accepts the schema set {found.schemas.name} only {term}.", err=True)
            return _check_xml(found, given["second_opinion"], files)


def _check_xml(found: Reading, second_opinion: bool, files: ExitStack) -> bool:
    def new_file() -> IO[bytes]:
        return files.enter_context(tempfile.TemporaryFile())

    agreed = not second_opinion or _ask_second_opinion(found)
    if found.is_acknowledgement:
        click.echo(
            f"This is a valid acknowledgement ({acknowledgement.read(found).verdict}), and earns none itself.", err=True
        )
        return agreed
    judged, answer = judgement.judge(found, new_file), new_file()
    if found.schemas.acknowledgement.is_sent(judged.verdict):
        # A preview: with no clock time in it, two runs can be compared.
        acknowledgement.write(found, judged, proof.NOBODY, "CHECK", day_start(time.time()), answer)
        write_bytes(answer.read())
    else:
        click.echo(f"This document is valid. The schema set {found.schemas.name} sends no Accept.", err=True)
    return judged.verdict is Verdict.ACCEPT and agreed


def _ask_second_opinion(found: Reading) -> bool:
    from ebthub.documents import second_opinion

    if found.misfit:
        click.echo("No second opinion: there is no schema to ask it about.", err=True)
        return True
    differences = second_opinion.disagreements(found)
    click.echo(
        "\n  ".join(["lxml and xmlschema " + ("disagree:" if differences else "agree."), *differences]), err=True
    )
    return not differences
