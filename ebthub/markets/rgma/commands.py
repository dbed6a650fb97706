"""The RGMA gateway's hosts, its routes to other gateways, and its report."""

import os
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line, read_password
from ebthub.core.hub import Hub
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars
from ebthub.markets.rgma import directory, records
from ebthub.markets.rgma import report as reports
from ebthub.markets.rgma.hosts import ssh_keys
from ebthub.markets.rgma.settings import Sftp
from ebthub.plugin.checks import Check
from ebthub.plugin.command_line import (
    FILE,
    FOLDER,
    Command,
    actor,
    options,
    print_json,
    separator_option,
    with_hub,
    write_bytes,
)
from ebthub.plugin.party_commands import particulars, party_commands


def _participants(_context: object, _option: object, given: tuple[str, ...]) -> tuple[str, ...]:
    for each in given:
        if not records.is_participant(each):
            raise click.BadParameter(f"{one_line(each)} is not ID:ROLE, such as SOP:SUP")
    return tuple(each.upper() for each in given)


def _folder(_context: object, _option: object, folder: Path | None) -> str | None:
    for name in ("outbox", "inbox") if folder else ():
        (Path(str(folder)) / name).mkdir(parents=True, exist_ok=True)
    return str(folder.absolute()) if folder else None


def _participant_option(required: bool) -> Callable[[Command], Command]:
    return click.option(
        "--participant",
        "participants",
        metavar="ID:ROLE",
        multiple=True,
        required=required,
        callback=_participants,
        help="Whom it sends and receives for; may be repeated.",
    )


def _host_options(required: bool) -> Callable[[Command], Command]:
    return options(
        _participant_option(required),
        click.option(
            "--ssh-key",
            "ssh_keys",
            type=FILE,
            multiple=True,
            callback=lambda _context, _option, files: tuple(
                key for each in files for key in ssh_keys.read_public(each)
            ),
            help="An OpenSSH public key that it logs in with; may be repeated.",
        ),
        click.option("--folder", type=FOLDER, callback=_folder, help="Its outbox and inbox are made and watched here."),
    )


@click.group()
def rgma() -> None:
    """The RGMA file gateway."""


host = party_commands(
    Role.HOST,
    "The systems that exchange files with us.",
    _host_options,
    ("participants", "test"),
    directory.require_no_rival,
)
rgma.add_command(host)


@host.command()
@click.argument("party_id", metavar="ID")
@click.option("--name", help="By default its ID.")
@click.option("--user", help="Its SFTP login; by default its ID.")
@click.option("--password-file", type=FILE, help="Holds its SFTP password.")
@click.option("--email", required=True, help="Where it is told of faults.")
@click.option("--phone", help="Shown when an alert is escalated.")
@click.option("--test", is_flag=True, help="It sends and receives test files, and no others.")
@_host_options(True)
@with_hub
def add(hub: Hub, party_id: str, password_file: Path | None, **arguments: Any) -> None:
    """Add a host. It needs a password, an SSH key or a folder."""
    if not (password_file or arguments["ssh_keys"] or arguments["folder"]):
        raise click.UsageError("Give --password-file, --ssh-key or --folder.")
    arguments |= {name: arguments[name] or party_id for name in ("name", "user")}
    # Without a password of its own, it gets one that nobody knows.
    arguments["password"] = read_password(password_file) if password_file else secrets.token_urlsafe(32)
    given = particulars(arguments, adding=True)
    registration.add_with_keys(hub, actor(), Role.HOST, party_id, given, [], directory.require_no_rival)
    click.echo(f"Added host {party_id}.")


@rgma.command()
@click.argument("peer_id", metavar="PEER")
@_participant_option(False)
@click.option("--none", is_flag=True, help="Empty the list.")
@with_hub
def gateway(hub: Hub, peer_id: str, participants: tuple[str, ...], none: bool) -> None:
    """Say which participants are behind a peer hub. The list replaces the one before; with no options it is shown."""
    if participants and none:
        raise click.UsageError("Give --participant or --none, not both.")
    if participants or none:
        given = Particulars(options={"participants": list(participants)})
        registration.edit(hub, actor(), Role.PEER, peer_id, given, directory.require_no_rival)
    with hub.read() as tx:
        listed = parties.get(tx, peer_id, Role.PEER).options.get("participants", ())
    click.echo(f"{peer_id} is the gateway of {', '.join(listed) or 'no participant'}.")


@rgma.command("host-key")
@with_hub
def host_key(hub: Hub) -> None:
    """Print the lines for a host's known_hosts file."""
    sftp = hub.settings.of(Sftp)
    if sftp.port is None:
        raise HubError("SFTP is off: sftp.port is not set")
    click.echo("\n".join(ssh_keys.known_hosts_lines(hub.home, sftp.host, sftp.port)))


@rgma.command()
@click.option("--date", "day", metavar="YYYY-MM-DD", help="A day in UTC; by default today, so far.")
@click.option("--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True)
@separator_option
@with_hub
def report(hub: Hub, day: str | None, form: str, separator: str) -> None:
    """Print the Daily Gateway Report."""
    with hub.read() as tx:
        made = reports.of(tx, reports.day_of(day, tx.now))
    if form == "json":
        print_json(vars(made))
    else:
        write_bytes(made.as_csv(separator) if form == "csv" else made.as_text().encode())


def checks(party: Party) -> Iterator[Check]:
    if folder := party.options.get("folder"):
        remedy = "Make them, for the daemon's user to write."
        yield Check(f"folders of {party.id}", partial(_try_folders, Path(folder)), remedy)


def _try_folders(root: Path) -> str:
    for folder in (root / "outbox", root / "inbox"):
        if not (folder.is_dir() and os.access(folder, os.R_OK | os.W_OK | os.X_OK)):
            raise HubError(f"{folder} is missing, or cannot be written")
    return f"{root} can be read and written"
