"""What a market adds to `ebthub doctor` and to `ebthub check`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

import click

from ebthub.plugin.command_line import Decorator, write_bytes


class Check(NamedTuple):
    name: str
    # Returns what it found, or raises HubError.
    attempt: Callable[[], str]
    remedy: str


def confirm_with(command: str, party_id: str) -> str:
    return f"Confirm the details with the other side, and correct them with `ebthub {command} {party_id}`."


class FileChecker(Protocol):
    """`given` has the values of every market's `options`, and `home`."""

    @property
    def kinds(self) -> Sequence[str]: ...

    @property
    def options(self) -> Sequence[Decorator]: ...

    def recognise(self, head: bytes, path: Path, given: Mapping[str, Any]) -> str | None: ...

    def check(self, kind: str, source: IO[bytes], given: Mapping[str, Any]) -> bool:
        """Prints the answer that the file earns. Returns whether it is wholly accepted."""


def tell(answer: bytes, faults: Sequence[str]) -> bool:
    write_bytes(answer)
    for fault in faults:
        click.echo(fault, err=True)
    return not faults
