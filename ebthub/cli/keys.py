"""OpenPGP keys: the hub's own, and its parties'."""

from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.basics.text import read_password
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys, parties, party_keys, registration, rollovers
from ebthub.pgp import keys, portable_keys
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
    """Make the hub's next key, which signs after `key activate`. Or take its key with a later expiry date."""
    if secret_key:
        new = keys.read_secret(keys.read_file(secret_key), read_password(passphrase_file) if passphrase_file else None)
    else:
        new = keys.generate(f"{hub.settings.hub.title} (EBT hub)")
    with hub.read() as tx:
        old = hub_keys.secret_of(tx, new.public.fingerprint)
    if portable_keys.needs_gnupg(keys.plain(new)):
        click.echo(
            "Warning: spokes without GnuPG cannot use this kind of key. RSA and Curve25519 work for all.", err=True
        )
    if old:
        _renew(hub, old, new)
        return
    with hub.change(actor()) as tx:
        has_lapsed = all(each.fault(tx.now) for each in hub_keys.published(tx))
        hub_keys.add(tx, new)
        rollovers.announce(tx)
        rest = [each for each in rollovers.holders(tx) if has_lapsed or not each["follows"]]
        mailed = rollovers.mail_key(tx, rest, f"will soon sign with the key {new.public.fingerprint}")
    click.echo(f"The next key is {new.public.fingerprint}.")
    if has_lapsed:
        click.echo(f"The old key has expired and cannot vouch for it, so it is mailed to all {len(mailed)} parties.")
    else:
        click.echo(f"ebthub spokes and peers download it automatically. It is mailed to the other {len(mailed)}.")
    click.echo("Take a backup. When `ebthub key holders` shows that they have the key, run `ebthub key activate`.")


def _renew(hub: Hub, old: keys.SecretKey, given: keys.SecretKey) -> None:
    # Merged, because the archive may need a subkey that the given file no longer has.
    before, new = (keys.read_secret(old.material + more, must_be_fit=False) for more in (b"", given.material))
    if new.public == before.public:
        raise HubError(f"the hub already has key {new.public.fingerprint}, and this file holds nothing newer")
    with hub.change(actor()) as tx:
        hub_keys.renew(tx, new)
        rollovers.announce(tx)
        rest = [each for each in rollovers.holders(tx) if not each["follows"]]
        mailed = rollovers.mail_key(tx, rest, f"has updated its key {new.public.fingerprint}")
    end = f"lasts until {stamp(new.public.expires_at)}" if new.public.expires_at else "never expires"
    click.echo(f"Key {new.public.fingerprint} is updated, and {end}.")
    click.echo(f"ebthub spokes and peers download it automatically. It is mailed to the other {len(mailed)}.")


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
        rollovers.announce(tx)
        rest = [each for each in rollovers.holders(tx) if not each["has_key"]]
        mailed = rollovers.mail_key(tx, rest, f"now signs with the key {fingerprint}")
    click.echo(f"The hub now signs with {fingerprint}.")
    if mailed:
        click.echo(f"Not known to have it, and so sent a mail: {', '.join(mailed)}.")


@key.command()
@click.argument("fingerprint")
@with_hub
def revoke(hub: Hub, fingerprint: str) -> None:
    """Have spokes and peers stop trusting a retired key of the hub's, because it was stolen."""
    with hub.change(actor()) as tx:
        fingerprint = rollovers.revoke(tx, fingerprint)
    click.echo(f"Key {fingerprint} is revoked. Mail that waits is signed anew, and every party is sent an e-mail.")
