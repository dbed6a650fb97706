"""The `ebthub` command."""

import importlib
import os
from typing import Any

import click

from ebthub import __version__
from ebthub.basics.errors import HubError

# Each command, and the module that has it. Loaded on use, so that none pays for the others' imports.
_COMMANDS = {
    "init": "hub",
    "serve": "hub",
    "subscriber": "parties",
    "peer": "peers",
    "routes": "peers",
    "key": "keys",
    "schemas": "documents",
    "check": "check",
    "sample": "documents",
    "certificate": "hub",
    "status": "status",
    "doctor": "doctor",
    "alerts": "alerts",
    "trace": "messages",
    "requeue": "messages",
    "release": "messages",
    "archive": "archive",
    "operator": "operators",
    "naesb": "naesb",
    "rgma": "rgma",
    "isone": "isone",
    "backup": "storage",
    "restore": "storage",
    "db": "storage",
    "access-sheet": "peers",
    "certify": "certify",
    "spoke": "spoke",
    "demo": "demo",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(f"ebthub.cli.{_COMMANDS[cmd_name]}"), cmd_name.replace("-", "_")
        )
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HubError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise click.ClickException(f"{os.fsdecode(error.filename)}: {error.strerror}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ebthub")
def main() -> None:
    """A store-and-forward hub for energy-market documents."""
