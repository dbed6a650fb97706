"""Other hubs, and the routes that they give."""

import sys
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
from twisted.internet.defer import Deferred, gatherResults

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.hub import Hub
from ebthub.core.node import Node, run_once
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.ontario.peers import sheets
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.markets.ontario.routing import routes as routing_table
from ebthub.pgp import keys
from ebthub.plugin.checks import Check, confirm_with
from ebthub.plugin.command_line import FILE, Command, actor, json_option, options, print_rows, with_hub
from ebthub.plugin.party_commands import common_options, link_options, particulars, party_commands, warn_of_shared_keys


def _peer_options(required: bool) -> Callable[[Command], Command]:
    validate = click.option("--validate/--no-validate", default=None, help="Validate what it sends; on by default.")
    return options(link_options(required), validate)


peer = party_commands(Role.PEER, "The other hubs in the market.", _peer_options, ("url",))


@peer.command()
@click.argument("party_id", metavar="[ID]", required=False)
@click.option("--sheet", type=FILE, help="Its access sheet, which gives all but the two logins.")
@common_options(False)
@click.option("--key", "key_files", type=FILE, multiple=True, help="Its OpenPGP public key.")
@_peer_options(False)
@with_hub
def add(hub: Hub, party_id: str | None, sheet: Path | None, key_files: tuple[Path, ...], **arguments: Any) -> None:
    """Add a peer. Passwords that no file gives are asked for."""
    public = [keys.read_file(file) for file in key_files]
    if sheet:
        told = sheets.read(sheet)
        if party_id not in (None, told.id):
            raise HubError(f"{sheet} is the sheet of {told.id}, not of {party_id}")
        party_id, public = told.id, public or [told.public_key.encode()]
        arguments = (
            told.as_particulars()
            | {name: value for name, value in arguments.items() if value is not None}
            | {name: arguments[name] for name in ("password_file", "remote_password_file")}
        )
    needed = {"ID": party_id, "--key": public}
    needed |= {
        f"--{name.replace('_', '-')}": arguments.get(name) for name in ("name", "user", "email", "url", "remote_user")
    }
    if missing := [name for name, value in needed.items() if not value]:
        raise click.UsageError(f"Missing {', '.join(missing)}.")
    registration.add(hub, actor(), Role.PEER, str(party_id), particulars(arguments, adding=True), public)
    click.echo(f"Added peer {party_id}.")
    warn_of_shared_keys(hub, str(party_id))


@click.command()
@with_hub
def access_sheet(hub: Hub) -> None:
    """Print what another hub needs to reach this one. It holds no secret."""
    click.echo(sheets.write(hub), nl=False)


def _ask_peers(hub: Hub, action: str, peer_id: str | None, ask: Callable[[Peer], Awaitable[str]]) -> None:
    """All at once, so that a dead one delays no other. Exits 1 if any fails."""
    with hub.change(actor()) as tx:
        chosen = [parties.get(tx, peer_id, Role.PEER)] if peer_id else parties.every(tx, Role.PEER)
        audit.record(tx, action, peer_id or "every peer")

    async def one(node: Node, party: Party) -> bool:
        try:
            click.echo(f"{party.id}: {await ask(Peer(node, party))}")
        except HubError as error:
            click.echo(f"Error: {party.id}: {error}", err=True)
            return False
        return True

    async def everyone(node: Node) -> list[bool]:
        return await gatherResults([Deferred.fromCoroutine(one(node, party)) for party in chosen])

    if not chosen:
        click.echo("There is no peer yet.")
    sys.exit(0 if all(run_once(hub, everyone)) else 1)


@peer.command()
@click.argument("peer_id", metavar="[ID]", required=False)
@with_hub
def pull(hub: Hub, peer_id: str | None) -> None:
    """Drain our mailbox on a peer, or on all, now. The daemon processes what comes."""
    _ask_peers(hub, "peer.pulled", peer_id, Peer.pull_now)


@click.group()
def routes() -> None:
    """Which hub each market participant is on."""


@routes.command("list")
@json_option
@with_hub
def list_all(hub: Hub, as_json: bool) -> None:
    """List the routing table, our own subscribers included."""
    with hub.read() as tx:
        rows = routing_table.listing(tx)
    print_rows(rows, ("licence", "hub", "status", "refreshed", "also_claimed_by"), as_json, "There are no routes yet.")


@routes.command()
@click.argument("peer_id", metavar="[ID]", required=False)
@with_hub
def refresh(hub: Hub, peer_id: str | None) -> None:
    """Ask a peer, or all, for RouteInfo now."""
    _ask_peers(hub, "routes.refreshed", peer_id, Peer.refresh_now)


def checks(hub: Hub, party: Party) -> Iterator[Check]:
    if party.role is Role.PEER:
        yield Check(f"login at {party.id}", partial(_try_login, hub, party), confirm_with("peer edit", party.id))


def _try_login(hub: Hub, party: Party) -> str:
    told = run_once(hub, lambda node: Peer(node, party).route_info())
    if told.identifier != party.id:
        raise HubError(f"the login works, but that hub calls itself {told.identifier}")
    has_tried = party.options.get("_is_ebthub") is not False and run_once(
        hub, lambda node: Peer(node, party).try_keys()
    )
    return f"accepted; it has {len(told.subscribers)} subscriber(s)" + "; the keys work both ways" * has_tried
