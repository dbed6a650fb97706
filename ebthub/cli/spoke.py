"""The spoke's side, from the command line."""

import functools
import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.basics.output import written
from ebthub.basics.text import read_password
from ebthub.client import Mailbox, Spoke
from ebthub.plugin.command_line import FILE, FOLDER, Command, json_option, options, password, print_rows

_PLAIN = ("url", "id", "user")
_PATHS = ("password_file", "ca", "hub_key", "passphrase_file", "outbox", "inbox")
_PATH_LISTS = ("secret_key", "schemas")


def _read_config(context: click.Context, _option: click.Parameter, file: Path | None) -> None:
    """Paths in the file are taken from its own folder."""
    if file is None:
        return
    defaults: dict[str, object] = {}
    context.default_map = defaults
    for name, value in config.read_toml(file).items():
        if name in _PLAIN:
            defaults[name] = str(value)
        elif name in _PATHS:
            defaults[name] = file.parent / str(value)
        elif name in _PATH_LISTS:
            defaults[name] = [file.parent / str(each) for each in (value if isinstance(value, list) else [value])]
        else:
            raise HubError(f"{file}: {name}: no such setting; there is {', '.join(_PLAIN + _PATHS + _PATH_LISTS)}")


def _with_mailbox(command: Command) -> Command:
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
            command(mailbox, **rest)

    return connected


def _with_spoke(command: Command) -> Command:
    @_with_mailbox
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


def _pairs(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all(re.fullmatch(r"[\w-]+=.*", each) for each in given):
        raise click.BadParameter("write NAME=VALUE")
    return dict(each.split("=", 1) for each in given)


_fields = click.option(
    "--field",
    "fields",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_pairs,
    help="A further field, for the markets that ask for one.",
)


@click.group()
def spoke() -> None:
    """Exchange documents with a hub, as one of its subscribers."""


@spoke.command()
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@_fields
@_with_spoke
def upload(opened: Spoke, files: tuple[Path, ...], fields: dict[str, str]) -> None:
    """Sign, encrypt and upload documents."""
    for file in files:
        receipt = opened.send(file, fields)
        click.echo(f"{file}: received as {receipt.doc_id} at {receipt.received}")


@spoke.command("list")
@click.option("--include-downloaded", is_flag=True, help="Also what you have yet to acknowledge.")
@json_option
@_with_mailbox
def list_all(mailbox: Mailbox, include_downloaded: bool, as_json: bool) -> None:
    """List what waits in your mailbox."""
    entries = mailbox.directory(include_downloaded=include_downloaded)
    rows = [{name: value for name, value in asdict(entry).items() if name != "recipient"} for entry in entries]
    print_rows(rows, ("doc_id", "sender", "type", "size", "received"), as_json, "The mailbox is empty.")


@spoke.command()
@click.argument("doc_id")
@click.option("--output", "-o", type=click.Path(dir_okay=False, path_type=Path), help="In place of standard output.")
@_with_spoke
def download(opened: Spoke, doc_id: str, output: Path | None) -> None:
    """Download a document, decrypt it and verify the hub's signature."""
    if output is None:
        opened.receive_to(doc_id, sys.stdout.buffer)
        return
    with written(output, 0o666) as file:
        opened.receive_to(doc_id, file)


@spoke.command()
@click.option("--outbox", type=FOLDER, required=True, help="Files here are sent, then moved to sent/ inside it.")
@click.option("--inbox", type=FOLDER, required=True, help="Documents and acknowledgements arrive here.")
@_fields
@_with_spoke
def sync(opened: Spoke, outbox: Path, inbox: Path, fields: dict[str, str]) -> None:
    """Send an outbox folder, fill an inbox folder, and acknowledge. Safe to interrupt and rerun."""
    report = opened.sync(outbox, inbox, fields)
    for path in report.sent:
        click.echo(f"sent      {path}")
    for path in report.received:
        click.echo(f"received  {path}" + ("  (a rejection: read it)" if path in report.rejections else ""))
    for error in report.errors:
        click.echo(f"Error: {error}", err=True)
    sys.exit(1 if report.errors else 0)
