"""OpenPGP keys: the hub's own, and its parties'."""

from pathlib import Path

import click

from ebthub.basics.text import read_password
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys, parties, party_keys, registration, rollovers
from ebthub.pgp import keys
from ebthub.plugin.command_line import FILE, actor, json_option, print_rows, with_hub
from ebthub.plugin.party_commands import warn_of_shared_keys


@click.group()
def key() -> None:
    """OpenPGP keys: the hub's own, and its parties'."""


@key.command()
@with_hub
def export(hub: Hub) -> None:
    """Print the hub's public key, and during a rotation the next one too."""
    with hub.read() as tx:
        published = hub_keys.published(tx)
    click.echo(keys.armoured(published), nl=False)


@key.command("list")
@json_option
@with_hub
def list_all(hub: Hub, as_json: bool) -> None:
    """List the hub's keys and every party's."""
    with hub.read() as tx:
        rows = hub_keys.inventory(tx)
    print_rows(rows, ("owner", "fingerprint", "type", "state", "expires"), as_json, "")


@key.command()
@click.argument("party_id", metavar="ID")
@click.argument("file", metavar="PUBLIC.asc", type=FILE)
@with_hub
def add(hub: Hub, party_id: str, file: Path) -> None:
    """Give a party another key, or the same one with a new expiry date or its revocation."""
    for added in registration.add_keys(hub, actor(), party_id, keys.read_file(file)):
        click.echo(
            f"Key {added.fingerprint} is revoked, from now on."
            if added.revoked
            else f"Added key {added.fingerprint} to {party_id}."
        )
    warn_of_shared_keys(hub, party_id)


@key.command()
@click.argument("party_id", metavar="ID")
@click.argument("fingerprint")
@with_hub
def remove(hub: Hub, party_id: str, fingerprint: str) -> None:
    """Stop trusting one of a party's keys, and stop encrypting to it."""
    with hub.change(actor()) as tx:
        party_keys.remove(tx, parties.get(tx, party_id), fingerprint)
    click.echo(f"Removed the key from {party_id}.")


@key.command()
@click.option("--secret-key", type=FILE, help="An existing OpenPGP key, in place of a new one.")
@click.option("--passphrase-file", type=FILE, help="That key's passphrase.")
@with_hub
def rotate(hub: Hub, secret_key: Path | None, passphrase_file: Path | None) -> None:
    """Make the hub's next key. It decrypts at once, and signs after `key activate`."""
    if secret_key:
        new = keys.read_secret(keys.read_file(secret_key), read_password(passphrase_file) if passphrase_file else None)
    else:
        new = keys.generate(f"{hub.settings.hub.title} (EBT hub)")
    with hub.change(actor()) as tx:
        hub_keys.add(tx, new)
        mailed = rollovers.mail_the_rest(tx, followers_too=False)
    click.echo(f"The next key is {new.public.fingerprint}.")
    click.echo(f"Spokes and peers that run ebthub fetch it unaided. It is mailed to the other {len(mailed)}.")
    click.echo("When `ebthub key holders` shows that they have it, run `ebthub key activate`.")


@key.command()
@json_option
@with_hub
def holders(hub: Hub, as_json: bool) -> None:
    """List who is known to have the hub's newest key."""
    with hub.read() as tx:
        print_rows(rollovers.holders(tx), ("id", "has_key", "follows", "email"), as_json, "There is no party yet.")


@key.command()
@with_hub
def activate(hub: Hub) -> None:
    """Sign with the next key from now on. The old one is kept, to decrypt."""
    with hub.change(actor()) as tx:
        fingerprint = hub_keys.activate(tx)
        mailed = rollovers.mail_the_rest(tx, followers_too=True)
    click.echo(f"The hub now signs with {fingerprint}.")
    if mailed:
        click.echo(f"Not known to have it, and so sent a mail: {', '.join(mailed)}.")
