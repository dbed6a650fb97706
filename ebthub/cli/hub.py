"""Make a hub, and run it."""

import os
from pathlib import Path

import click

from ebthub import config
from ebthub.basics.text import read_password
from ebthub.core import audit
from ebthub.core.hub import Hub
from ebthub.core.parties import certificates
from ebthub.homes import new_home
from ebthub.pgp import keys
from ebthub.plugin.command_line import FILE, FOLDER, actor, home_option, with_hub
from ebthub.sandbox.process import twistd_command
from ebthub.web import tls
from ebthub.web.listener import url_of


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option("--id", "hub_id", required=True, help="The hub's identifier in the market.")
@click.option("--name", help="The hub's name.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="A setting, such as listen.port=8443.")
@click.option("--secret-key", type=FILE, help="An existing OpenPGP key, in place of a new one.")
@click.option("--passphrase-file", type=FILE, help="That key's passphrase.")
@click.option("--tls-name", "tls_names", multiple=True, metavar="HOST", help="A further name for the certificate.")
def init(
    folder: Path,
    hub_id: str,
    name: str | None,
    assignments: tuple[str, ...],
    secret_key: Path | None,
    passphrase_file: Path | None,
    tls_names: tuple[str, ...],
) -> None:
    """Make a hub's home: settings, database, keys and a TLS certificate."""
    values = {"hub": {}, **config.parse_assignments(assignments)}
    values["hub"] |= {"id": hub_id, **({"name": name} if name else {})}
    passphrase = read_password(passphrase_file) if passphrase_file else None
    key = keys.read_secret(keys.read_file(secret_key), passphrase) if secret_key else None
    listen = new_home.found(folder, values, key, actor(), tls_names).listen
    click.echo(f"Hub {hub_id} is ready in {folder}. Its address is {url_of(listen.host, listen.port, listen.path)}")
    click.echo(f"Start it with: ebthub serve --home {folder}")


@click.command()
@home_option()
@click.option("--log-json", is_flag=True, help="Log one JSON object a line.")
def serve(home: Path, log_json: bool) -> None:
    """Run the daemon in the foreground, as `twistd -n ebthub` does."""
    command = twistd_command(home, *["--logger=ebthub.logs.json_lines"] * log_json)
    os.execv(command[0], command)


@click.group()
def certificate() -> None:
    """The TLS certificate. To use a real one, replace its two files; no restart is needed."""


@certificate.command()
@click.option("--tls-name", "tls_names", multiple=True, metavar="HOST", help="A further name for the certificate.")
@with_hub
def renew(hub: Hub, tls_names: tuple[str, ...]) -> None:
    """Replace the certificate with a new self-signed one for the same names. ebthub spokes and peers follow it."""
    listen = hub.settings.listen
    files = hub.home.path / listen.certificate, hub.home.path / listen.private_key
    with hub.change(actor()) as tx:
        certificates.note(tx)
        tls.write_self_signed(*files, hub.settings.hub.title, [listen.host, *tls.names_in(files[0]), *tls_names])
        certificates.note(tx)
        audit.record(tx, "certificate.renewed", hub.settings.hub.id)
    click.echo(f"Wrote {files[0]}. ebthub spokes and peers follow it automatically, and all others need that file.")
