"""The spoke's side, from the command line."""

import functools
import re
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ebthub.basics import heap
from ebthub.basics.errors import HubError
from ebthub.basics.output import written
from ebthub.basics.text import one_line, read_password
from ebthub.cli.spoke import clerk, reports
from ebthub.cli.spoke.options import OUTPUT, sheet_folders, with_mailbox, with_spoke
from ebthub.client import Mailbox, Spoke, SyncReport, Transaction, joining, rotating, settings
from ebthub.client.doctor import examine
from ebthub.client.following.hub_trust import HubTrust
from ebthub.client.spoke import WAIT
from ebthub.client.watching import INTERVAL
from ebthub.pgp.keyring import lazy_keyring
from ebthub.plugin.command_line import FILE, FOLDER, json_option, password, print_json, print_rows
from ebthub.transactions.outcomes import Outcome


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


for _each in (
    clerk.template,
    clerk.transactions,
    clerk.replies,
    clerk.reply,
):
    spoke.add_command(_each)


@spoke.command()
@click.argument("files", metavar="FILE...", type=FILE, nargs=-1, required=True)
@click.option("--inbox", type=FOLDER, help="The one that sync uses, so that its records follow these documents too.")
@_fields
@with_spoke
def upload(opened: Spoke, files: tuple[Path, ...], inbox: Path | None, fields: dict[str, str]) -> None:
    """Sign, encrypt and upload documents."""
    for file in files:
        receipt = opened.upload(file, inbox, fields, warn=reports.warn) if inbox else opened.send(file, fields)
        click.echo(f"{file}: received as {receipt.doc_id} at {receipt.received}")


@spoke.command("list")
@click.option("--include-downloaded", is_flag=True, help="Also what you have yet to acknowledge.")
@json_option
@with_mailbox
def list_all(mailbox: Mailbox, include_downloaded: bool, as_json: bool) -> None:
    """List what waits in your mailbox."""
    with lazy_keyring() as keyring:
        # The hub's key is needed only to follow a renewed certificate.
        if hub_key := (click.get_current_context().default_map or {}).get("hub_key"):
            with suppress(HubError):
                HubTrust(mailbox, hub_key, keyring)
        entries = mailbox.directory(include_downloaded=include_downloaded)
    for_peers = ("recipient", "age")
    rows = [{name: value for name, value in asdict(entry).items() if name not in for_peers} for entry in entries]
    print_rows(rows, ("doc_id", "sender", "type", "size", "received"), as_json, "The mailbox is empty.")


@spoke.command()
@click.argument("doc_id")
@click.option("--output", "-o", type=OUTPUT, help="In place of standard output.")
@with_spoke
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
    click.echo(f"Keep a safe copy of {folder}. Put documents or filled templates in {folder / 'outbox'}, and run:")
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
    "--interval",
    type=click.FloatRange(0.1),
    default=INTERVAL,
    show_default=True,
    help="With --watch, the most seconds between runs.",
)
@click.option(
    "--instant/--no-instant", default=True, help="With --watch, run as soon as there is a file or news; on by default."
)
@click.option("--workbooks/--no-workbooks", help="Write each document that arrives as a workbook too.")
@click.option("--events", is_flag=True, help="Print a JSON line for each transaction sent, received or changed.")
@json_option
@_fields
@with_spoke
def sync(
    opened: Spoke,
    outbox: Path,
    inbox: Path,
    fields: dict[str, str],
    strict: bool,
    wait: float,
    watch: bool,
    interval: float,
    instant: bool,
    workbooks: bool,
    events: bool,
    as_json: bool,
) -> None:
    """Send an outbox folder, fill an inbox folder, and acknowledge. Safe to interrupt and rerun."""
    if events and as_json:
        raise click.UsageError("give --events or --json, and not both")
    how: dict[str, Any] = {"sheets": sheet_folders(), "wait": wait, "workbooks": workbooks}
    how["on_event"] = reports.print_event if events else None
    if watch:
        heap.keep_level()
        told: list[str] = []
        with suppress(KeyboardInterrupt):
            for report in opened.watch(outbox, inbox, fields, interval=interval, instant=instant, **how):
                reports.show(report, as_json, told, beside_events=events)
                told = report.errors
        return
    try:
        report = opened.sync(outbox, inbox, fields, **how)
    except HubError as error:
        report = SyncReport(errors=[str(error)])
    reports.show(report, as_json, (), beside_events=events)
    sys.exit(1 if report.errors or (strict and report.rejected) else 0)


@spoke.command()
@click.argument("reference", metavar="[REF]", required=False)
@click.option("--inbox", type=FOLDER, help="The one that sync uses, which knows the files' names.")
@json_option
@with_spoke
def status(opened: Spoke, reference: str | None, inbox: Path | None, as_json: bool) -> None:
    """Show how far each document has come, or the one with this file name or reference."""
    found = opened.status(reference, inbox)
    if reference and not found:
        raise HubError(f"nothing that you have sent is known as {one_line(reference)}")
    if as_json:
        print_json(list(map(asdict, found)))
        return
    failed: list[Transaction] = []
    for outcome in (Outcome.INVALID, Outcome.REJECTED):
        if inbox and any(outcome in each.outcomes for each in found):
            most = reports.MOST_SHOWN + 1
            failed += opened.transactions(inbox, reference, direction="sent", outcome=outcome, limit=most)
    reports.show_status(found, failed)


@spoke.command("schemas")
@json_option
@with_spoke
def list_schemas(opened: Spoke, as_json: bool) -> None:
    """Download the hub's schema sets, and list them."""
    opened.follow_schemas()
    print_rows(opened.schema_sets(), ("name", "version", "from", "until", "folder"), as_json, "")


_config_file = click.option("--config", "file", type=FILE, envvar="EBTHUB_SPOKE", show_envvar=True, required=True)


@spoke.command()
@_config_file
@json_option
def doctor(file: Path, as_json: bool) -> None:
    """Check the URL, certificate, login, clock, both keys, a trial and the folders. Exit 1 if any fails."""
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
