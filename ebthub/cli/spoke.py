"""The spoke's side, from the command line."""

import functools
import re
import sys
import time
from contextlib import nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ebthub.basics.errors import HubError
from ebthub.basics.output import written
from ebthub.basics.text import one_line, read_password
from ebthub.cli import spoke_reports
from ebthub.client import Mailbox, Spoke, SyncReport, joining, rotating, settings
from ebthub.client.doctor import examine
from ebthub.client.spoke import WAIT
from ebthub.plugin.command_line import FILE, FOLDER, Command, json_option, options, password, print_json, print_rows


def _read_config(context: click.Context, _option: click.Parameter, file: Path | None) -> None:
    if file:
        context.default_map = settings.read(file)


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
            mailbox.progress = spoke_reports.progress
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
@click.argument("file", metavar="INVITATION", type=FILE)
@click.option("--folder", type=FOLDER, required=True, help="For spoke.toml, your key, and the outbox and inbox.")
def join(file: Path, folder: Path) -> None:
    """Join a hub, with the file that its operator sent you. Safe to run again."""
    invitation, fingerprint = joining.join(file, folder)
    click.echo(f"{one_line(invitation.id)} has joined {one_line(invitation.hub)}. Your key is {fingerprint}.")
    given = settings.read(folder / "spoke.toml")
    # The first sync tries again, and says what fails.
    with (
        suppress(HubError, OSError),
        _opened(given, read_password(given["password_file"]), given["secret_key"]) as opened,
    ):
        if opened.follow_schemas():
            click.echo(f"The hub's schema sets are {', '.join(each.name for each in opened.sets)}.")
    click.echo(f"Keep a safe copy of {folder}. Put documents in {folder / 'outbox'}, and run:")
    click.echo(f"  ebthub spoke sync --config {folder / 'spoke.toml'}")


@spoke.command()
@click.option("--outbox", type=FOLDER, required=True, help="Files here are sent, then moved to sent/ inside it.")
@click.option("--inbox", type=FOLDER, required=True, help="Documents and acknowledgements arrive here.")
@click.option("--strict/--no-strict", help="Exit 1 on a rejection too.")
@click.option(
    "--wait", type=click.FloatRange(0), default=WAIT, show_default=True, help="Seconds to wait for the hub's answers."
)
@click.option("--watch", is_flag=True, help="Go on until Ctrl-C.")
@click.option(
    "--interval", type=click.FloatRange(0.1), default=30, show_default=True, help="Seconds between runs, with --watch."
)
@json_option
@_fields
@_with_spoke
def sync(
    opened: Spoke,
    outbox: Path,
    inbox: Path,
    fields: dict[str, str],
    strict: bool,
    wait: float,
    watch: bool,
    interval: float,
    as_json: bool,
) -> None:
    """Send an outbox folder, fill an inbox folder, and acknowledge. Safe to interrupt and rerun."""
    sheets, told = (click.get_current_context().default_map or {}).get("convert", ()), list[str]()
    with suppress(KeyboardInterrupt) if watch else nullcontext():
        while True:
            try:
                report = opened.sync(outbox, inbox, fields, sheets=sheets, wait=wait)
            except HubError as error:
                report = SyncReport(errors=[str(error)])
            spoke_reports.show(report, as_json, told)
            if not watch:
                sys.exit(1 if report.errors or (strict and report.rejected) else 0)
            told = report.errors
            time.sleep(interval)


@spoke.command()
@click.argument("reference", metavar="[REF]", required=False)
@click.option("--inbox", type=FOLDER, help="The one that sync uses, which knows the files' names.")
@json_option
@_with_spoke
def status(opened: Spoke, reference: str | None, inbox: Path | None, as_json: bool) -> None:
    """Show where each document is, or the one with this file name or reference."""
    rows = [asdict(each) for each in opened.status(reference, inbox)]
    if reference and not rows:
        raise HubError(f"nothing that you have sent is known as {one_line(reference)}")
    print_rows(
        rows, ("received", "file", "reference", "fate", "since", "reason"), as_json, "Nothing has been sent yet."
    )


@spoke.command("schemas")
@json_option
@_with_spoke
def list_schemas(opened: Spoke, as_json: bool) -> None:
    """Download the hub's schema sets, and list them."""
    opened.follow_schemas()
    print_rows(opened.schema_sets(), ("name", "version", "from", "until", "folder"), as_json, "")


_config_file = click.option("--config", "file", type=FILE, envvar="EBTHUB_SPOKE", show_envvar=True, required=True)


@spoke.command()
@_config_file
@json_option
def doctor(file: Path, as_json: bool) -> None:
    """Check the URL, certificate, login, clock, both keys and the folders. Exit 1 if any fails."""
    found = list(examine(settings.read(file)))
    if as_json:
        print_json([each._asdict() for each in found])
    for each in () if as_json else found:
        click.echo(
            f"{each.standing:8} {each.check}: {each.detail}" + (f"\n{'':8} {each.remedy}" if each.remedy else "")
        )
    sys.exit(1 if any(each.standing == "failing" for each in found) else 0)


@spoke.command("rotate-key")
@_config_file
def rotate_key(file: Path) -> None:
    """Make a new key, and have the hub take it in place of the old. Safe to run again."""
    given = settings.read(file)
    if missing := [name for name in ("url", "id", "user", "secret_key", "hub_key") if name not in given]:
        raise HubError(f"{file}: {missing[0]} is not set")
    login = password(given.get("password_file"), "Password", confirm=False)
    fingerprint = rotating.rotate(file, functools.partial(_opened, given, login))
    click.echo(f"Your key is now {fingerprint}. The old one is kept, to open older mail.")


def _opened(given: dict[str, Any], login: str, held: list[Path]) -> Spoke:
    passphrase = read_password(given["passphrase_file"]) if "passphrase_file" in given else None
    mailbox = Mailbox(given["url"], given["id"], given["user"], login, ca=given.get("ca"))
    return Spoke(mailbox, held, given["hub_key"], passphrase=passphrase)
