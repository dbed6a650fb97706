"""Judge a file of any market by its form alone, with no hub."""

import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import click

from ebthub.basics.errors import HubError
from ebthub.config import Limits
from ebthub.plugin import market
from ebthub.plugin.command_line import FILE, home_option, options
from ebthub.store.home import Home

_CHECKERS = [checker for each in market.every() if (checker := each.file_checker())]
_BY_KIND = {kind: checker for checker in _CHECKERS for kind in checker.kinds}


@click.command()
@click.argument("file", type=FILE)
@click.option(
    "--as", "kind", type=click.Choice(list(_BY_KIND)), help="What it is, if its content and name do not tell."
)
@options(*(option for checker in _CHECKERS for option in checker.options))
@home_option(required=False)
def check(file: Path, kind: str | None, **given: Any) -> None:
    """Print the acknowledgement that a file's form earns. Exit 0 only if it is wholly accepted."""
    limits = Home(given["home"]).settings().limits if given["home"] else Limits()
    if file.stat().st_size > limits.document_size:
        raise HubError(f"{file} is over the limit of {limits.document_size:,} bytes")
    with ExitStack() as files:
        source: IO[bytes] = files.enter_context(file.open("rb"))
        if not source.seekable():
            shutil.copyfileobj(source, source := files.enter_context(tempfile.TemporaryFile()))
        source.seek(0)
        head = source.read(4096)
        # The main market last: it takes what has no more than the right name.
        kind = kind or next(filter(None, (each.recognise(head, file, given) for each in reversed(_CHECKERS))), None)
        if kind is None:
            raise HubError(f"{file} is not recognised as any market's file; --as says which it is meant to be")
        source.seek(0)
        sys.exit(0 if _BY_KIND[kind].check(kind, source, given) else 1)
