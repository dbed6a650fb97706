"""ISO New England: upload and download without a hub, and give a hub a subscriber's access."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

from ebthub.basics.errors import HubError
from ebthub.basics.output import write
from ebthub.basics.text import read_bytes
from ebthub.core.hub import Hub
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.isone import access, accounts, apps, direct, pages
from ebthub.markets.isone.apps import APPS, Period
from ebthub.markets.isone.client import TIMEOUT
from ebthub.markets.isone.pages import Status
from ebthub.plugin.checks import Check, confirm_with
from ebthub.plugin.command_line import FILE, Command, actor, json_option, options, print_json, with_hub, write_bytes

# 1 and 2 are click's, and mean that nothing was submitted.
_EXIT_CODES = {Status.ACCEPTED: 0, Status.WARNINGS: 0, Status.REJECTED: 3, Status.UNKNOWN: 4}
_DAY = click.DateTime(["%Y-%m-%d"])

_timeout = click.option(
    "--timeout", type=click.FloatRange(0.1, 3600), default=TIMEOUT, show_default=True, help="Seconds for each answer."
)


def _access_options(required: bool) -> Callable[[Command], Command]:
    return options(
        click.option("--url", metavar="BASE", required=required, help="The SMS server, like https://HOST."),
        click.option("--cert", type=FILE, required=required, help="The client certificate: PEM or PKCS#12."),
        click.option("--key", type=FILE, help="Its PEM key, unless that is in the same file."),
        click.option("--password-file", type=FILE, help="Holds the password of the key or PKCS#12 file."),
        click.option("--ca", type=FILE, help="The server's issuer. By default, the system's authorities."),
    )


@click.group()
def isone() -> None:
    """ISO New England's SMS applications."""


@isone.command()
@click.argument("file", type=FILE)
@click.option("--app", type=click.Choice(list(APPS)), required=True)
@_access_options(required=True)
@click.option("--page", type=click.Path(dir_okay=False, path_type=Path), help="Keep the result page in this file.")
@_timeout
@json_option
def upload(file: Path, app: str, page: Path | None, timeout: float, as_json: bool, **given: Any) -> None:
    """Submit a file, once. Exits 0 if accepted, 1 if not sent, 3 if rejected, and 4 if the outcome is unknown."""
    if page and page.exists() and page.samefile(file):
        raise click.UsageError("--page would overwrite the file itself.")
    if file.stat().st_size > direct.LARGEST_FILE:
        raise HubError(f"{file} is over the limit of {direct.LARGEST_FILE:,} bytes")
    if not (content := read_bytes(file)):
        raise HubError(f"{file} is empty")
    reach = access.from_files(**given)
    try:
        result, body = direct.upload(reach, APPS[app], file.name, content, timeout)
    except HubError as error:
        raise HubError(f"nothing was submitted to {reach.url}: {error}") from None
    except KeyboardInterrupt:
        result, body = pages.unknown("interrupted"), b""
    if as_json:
        print_json(asdict(result))
    else:
        click.echo("\n  ".join([f"{file}: {result.outcome}", *result.lines()]))
    if result.outcome is Status.UNKNOWN:
        click.echo("The SMS may have taken the file. Look there before you send it again.", err=True)
    if page:
        try:
            write(page, body)
        except OSError as error:
            # Not an error of the command: its exit code must tell what became of the upload.
            click.echo(f"The page could not be kept in {page}: {error.strerror}", err=True)
    raise click.exceptions.Exit(_EXIT_CODES[result.outcome])


@isone.command()
@click.option("--app", type=click.Choice([apps.IBT.name, apps.ASSETS.name]), required=True)
@click.option("--from", "start", type=_DAY, metavar="YYYY-MM-DD", required=True)
@click.option("--to", "end", type=_DAY, metavar="YYYY-MM-DD", required=True)
@click.option("--contract-type", help="For ibt: a value from the search screen's list.")
@_access_options(required=True)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="By default, standard output.")
@_timeout
def download(
    app: str,
    start: datetime.datetime,
    end: datetime.datetime,
    contract_type: str | None,
    output: Path | None,
    timeout: float,
    **given: Any,
) -> None:
    """Fetch contracts with their schedules, or asset assignments."""
    if bool(contract_type) != (app == apps.IBT.name):
        raise click.UsageError("--contract-type is needed with --app ibt, and only there.")
    period, reach = Period(start.date(), end.date()), access.from_files(**given)
    try:
        if contract_type:
            numbers, content = direct.contracts(reach, contract_type, period, timeout)
            click.echo(f"Contracts found: {', '.join(numbers) or 'none'}", err=True)
        else:
            content = direct.assignments(reach, period, timeout)
    except HubError as error:
        raise HubError(f"nothing was downloaded from {reach.url}: {error}") from None
    if output:
        write(output, content)
    else:
        write_bytes(content)


@isone.command()
@click.argument("subscriber_id", metavar="SUBSCRIBER")
@_access_options(required=False)
@click.option("--remove", is_flag=True, help="Forget the access, with its key.")
@with_hub
def account(hub: Hub, subscriber_id: str, remove: bool, **given: Any) -> None:
    """Store the access with which the hub submits for a subscriber. With no options, show it."""
    if any(given.values()) and (remove or not (given["url"] and given["cert"])):
        raise click.UsageError("The access is replaced whole: give --url and --cert too. Or give --remove alone.")
    reach = access.from_files(**given) if given["url"] else None
    with hub.change(actor()) as tx:
        subscriber = parties.get(tx, subscriber_id, Role.SUBSCRIBER)
        if remove:
            accounts.remove(tx, subscriber)
        elif reach:
            accounts.store(tx, subscriber, reach)
        else:
            reach = accounts.access_of(tx, subscriber)
    click.echo(f"{subscriber.id} submits to {accounts.describe(reach)}." if reach else "Removed.")


def checks(hub: Hub, party: Party) -> Iterator[Check]:
    if accounts.exists(party):
        yield Check(
            f"SMS login of {party.id}", partial(_try_login, hub, party), confirm_with("isone account", party.id)
        )


def _try_login(hub: Hub, subscriber: Party) -> str:
    with hub.read() as tx:
        access = accounts.access_of(tx, subscriber)
    return f"accepted by {', '.join(direct.open_to(access, hub.settings.peers.timeout))}"
