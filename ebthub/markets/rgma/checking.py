"""What `ebthub check` says of a user file."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics.stamps import DAY
from ebthub.markets.rgma import acknowledgements, records
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.plugin.checks import tell


class Checker:
    kinds = ("rgma",)
    options = ()

    def recognise(self, head: bytes, path: Path, given: Mapping[str, Any]) -> str | None:
        return "rgma" if records.looks_like(head) or records.ends_with_trailer(head) else None

    def check(self, kind: str, source: IO[bytes], given: Mapping[str, Any]) -> bool:
        found = records.read(source)
        if found.header.is_acknowledgement:
            click.echo("This is an acknowledgement, and earns none itself.", err=True)
            return True
        for warning in found.warnings:
            click.echo(f"Warning: {warning}", err=True)
        code = Code.TRANSLATE if found.fault else Code.DELIVERED
        # Midnight, so that two runs can be compared.
        answer = acknowledgements.write(found.header, code, time.time() // DAY * DAY)
        return tell(answer, [found.fault] if found.fault else [])
