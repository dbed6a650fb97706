"""What the commands share: the hub's home, passwords, and listings."""

import functools
import json
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ebthub.basics import text
from ebthub.basics.text import one_line, read_password

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

# A reader would take a fate of "accepted" for the answer to a request.
_HEADINGS = {"fate": "delivery"}

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
separator_option = click.option(
    "--separator",
    type=click.Choice([",", ";", "tab"]),
    default=",",
    callback=lambda _context, _option, given: given.replace("tab", "\t"),
    help="Between the cells of CSV. A French Excel expects ;",
)


def home_option(*, required: bool = True) -> Callable[[Command], Command]:
    return click.option(
        "--home", type=FOLDER, envvar="EBTHUB_HOME", show_envvar=True, required=required, help="The hub's folder."
    )


def with_hub(command: Command) -> Command:
    """Gives a command `--home`, and the open hub as its first argument."""

    @home_option()
    @functools.wraps(command)
    def opened(home: Path, **arguments: Any) -> Any:
        # Only now: a spoke's commands use this module too, and must not load the server.
        from ebthub.core.hub import Hub

        with Hub.open(home) as hub:
            return command(hub, **arguments)

    return opened


def options(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def actor() -> str:
    try:
        import pwd

        return f"cli:{os.environ.get('SUDO_USER') or pwd.getpwuid(os.getuid()).pw_name}"
    except KeyError:
        return f"cli:uid {os.getuid()}"


def password(file: Path | None, prompt: str, *, confirm: bool = True) -> str:
    if file:
        return read_password(file)
    return str(click.prompt(prompt, hide_input=True, confirmation_prompt=confirm, err=True))


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_rows(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], as_json: bool, when_empty: str) -> None:
    """JSON has every field; the table has `columns`."""
    if as_json:
        print_json(rows)
    elif not rows:
        click.echo(when_empty)
    else:
        table = [
            [_HEADINGS.get(name, name).upper().replace("_", " ") for name in columns],
            *([_cell(row.get(name)) for name in columns] for row in rows),
        ]
        click.echo("\n".join(text.columns(table)))


def write_bytes(data: bytes) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def _cell(value: object) -> str:
    if isinstance(value, list):
        value = ", ".join(map(str, value))
    if isinstance(value, bool):
        value = "yes" if value else "no"
    return "-" if value in (None, "") else one_line(str(value), 300)
