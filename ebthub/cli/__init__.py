"""The `ebthub` command. Each subcommand is loaded on use, so that none pays for the others' imports."""

import importlib
import io
import os
import sys
from typing import Any

import click
from click.shell_completion import CompletionItem

from ebthub import __version__
from ebthub.basics.errors import HubError
from ebthub.plugin import market
from ebthub.plugin.market import Audience, Command

_OWN = {
    Audience.SPOKE: (
        ("spoke", "spoke", "Exchange documents with a hub."),
        ("check", "check", "Print the acknowledgement that a file would earn."),
        ("convert", "convert", "Turn a spreadsheet or JSON into a document, and back."),
    ),
    Audience.SETTING_UP: (
        ("init", "hub", "Make a hub's home."),
        ("serve", "hub", "Run the daemon in the foreground."),
        ("subscriber", "subscribers", "The participants that connect to this hub."),
        ("key", "keys", "OpenPGP keys: the hub's own, and its parties'."),
        ("certificate", "hub", "The TLS certificate."),
        ("operator", "operators", "Who may use the console and the API."),
    ),
    Audience.DAILY: (
        ("status", "status", "Show how each duty stands."),
        ("doctor", "doctor", "Try all that the hub depends on."),
        ("alerts", "alerts", "Show the open alerts."),
        ("trace", "messages", "Show a document's journey."),
        ("requests", "questions", "List who owes whom a reply."),
        ("report", "questions", "Print the monthly report."),
        ("requeue", "messages", "Try a held message again, or offer a delivery again."),
        ("release", "messages", "Let the documents behind a held one pass."),
        ("give-up", "messages", "Give up on a held message, a delivery, a pull or an e-mail."),
        ("archive", "archive", "Search, prove and prune the archive."),
    ),
    Audience.STORAGE: (
        ("backup", "storage", "Write the whole hub to one file."),
        ("restore", "storage", "Make a new home from a backup."),
        ("vault", "storage", "Change vault.key."),
        ("db", "storage", "Move to another database."),
    ),
    Audience.TRIALS: (
        ("demo", "demo", "Run hubs on loopback, and send documents through them."),
        ("certify", "certify", "Run a market's certification test."),
        ("completion", "completion", "Print a shell's script for completing these commands."),
    ),
}


def _commands() -> dict[str, Command]:
    own = [
        Command(name, audience, summary, f"{__package__}.{module}")
        for audience, listed in _OWN.items()
        for name, module, summary in listed
    ]
    return {each.name: each for each in (*own, *(command for one in market.every() for command in one.commands))}


def _uncut(command: click.Command) -> click.Command:
    """Click cuts a summary short to fit its line, unless it is given as such. Then it wraps it."""
    for each in getattr(command, "commands", {}).values():
        each.short_help = _uncut(each).get_short_help_str(1000)
    return command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_commands())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if listed := _commands().get(cmd_name):
            return _uncut(getattr(importlib.import_module(listed.module), cmd_name.replace("-", "_")))
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        commands = _commands()
        width = max(map(len, commands))
        for audience in Audience:
            with formatter.section(audience.value):
                formatter.write_dl(
                    [(name.ljust(width), each.summary) for name, each in commands.items() if each.audience is audience]
                )

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        fitting = [each for each in _commands().values() if each.name.startswith(incomplete)]
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [*(CompletionItem(each.name, help=each.summary) for each in fitting), *options]

    def invoke(self, ctx: click.Context) -> Any:
        # A file's name may be in another encoding, and a partner's text may have letters that the terminal lacks.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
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
