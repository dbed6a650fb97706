"""The options with which the spoke's commands find their hub, their keys and their folders."""

import functools
from pathlib import Path
from typing import Any

import click

from ebthub.basics.text import read_password
from ebthub.cli.spoke import reports
from ebthub.client import Mailbox, SheetFolder, Spoke, settings
from ebthub.plugin.command_line import FILE, FOLDER, Command, options, password

OUTPUT = click.Path(dir_okay=False, path_type=Path)
inbox_option = click.option("--inbox", type=FOLDER, required=True, help="The one that sync uses. It has the records.")
outbox_option = click.option("--outbox", type=FOLDER, help="The one that sync uses.")


def sheet_folders() -> list[SheetFolder]:
    return list((click.get_current_context().default_map or {}).get("convert", ()))


def _read_config(context: click.Context, _option: click.Parameter, file: Path | None) -> None:
    if file:
        context.default_map = settings.read(file)


def with_mailbox(command: Command) -> Command:
    @options(
        click.option(
            "--config",
            type=FILE,
            envvar="EBTHUB_SPOKE",
            show_envvar=True,
            is_eager=True,
            expose_value=False,
            callback=_read_config,
            help="A TOML file that holds these options.",
        ),
        click.option("--url", required=True, help="The hub's mailbox address."),
        click.option("--id", required=True, help="Your licence number."),
        click.option("--user", required=True),
        click.option("--password-file", type=FILE),
        click.option("--ca", type=FILE, help="The hub's certificate, or its issuer's."),
    )
    @functools.wraps(command)
    def connected(url: str, id: str, user: str, password_file: Path | None, ca: Path | None, **rest: Any) -> None:
        with Mailbox(url, id, user, password(password_file, "Password", confirm=False), ca=ca) as mailbox:
            mailbox.progress = reports.progress
            command(mailbox, **rest)

    return connected


def with_spoke(command: Command) -> Command:
    @with_mailbox
    @options(
        click.option(
            "--secret-key", type=FILE, multiple=True, required=True, help="Your OpenPGP key; the first one signs."
        ),
        click.option("--passphrase-file", type=FILE),
        click.option("--hub-key", type=FILE, required=True, help="The hub's public key."),
        click.option("--schemas", type=FOLDER, multiple=True, help="A further schema set's folder."),
    )
    @functools.wraps(command)
    def keyed(
        mailbox: Mailbox,
        secret_key: tuple[Path, ...],
        passphrase_file: Path | None,
        hub_key: Path,
        schemas: tuple[Path, ...],
        **rest: Any,
    ) -> None:
        passphrase = read_password(passphrase_file) if passphrase_file else None
        with Spoke(mailbox, secret_key, hub_key, passphrase=passphrase, schemas=schemas) as opened:
            command(opened, **rest)

    return keyed
