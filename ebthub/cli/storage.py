"""Back up, restore, change the vault key, and move to another database."""

import os
import sys
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.basics.output import is_stream, written
from ebthub.basics.stamps import stamp
from ebthub.basics.text import read_password
from ebthub.core.hub import Hub
from ebthub.homes import backups
from ebthub.homes.vault import resealing, rotation
from ebthub.plugin.command_line import FILE, actor, home_option, with_hub

_passphrase = click.option("--passphrase-file", type=FILE, help="Holds the passphrase that locks the backup.")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@_passphrase
@with_hub
def backup(hub: Hub, file: Path, passphrase_file: Path | None) -> None:
    """Write the whole hub, keys included, to one new file. The daemon may keep running."""
    if file.exists() and not is_stream(file):
        raise HubError(f"{file} exists already")
    with written(file) as target:
        left_out = backups.back_up(hub, actor(), target, read_password(passphrase_file) if passphrase_file else None)
    click.echo(
        f"Wrote {file}." + ("" if passphrase_file else " It has no passphrase: whoever has it has the hub's keys."),
        err=is_stream(file),
    )
    for each in left_out:
        click.echo(f"The hub also needs, and the backup does not hold, {each}.", err=True)


@click.command()
@click.argument("file", type=FILE)
@home_option()
@_passphrase
@click.option("--database-url", help="An empty database to restore into, in place of SQLite in the home.")
def restore(file: Path, home: Path, passphrase_file: Path | None, database_url: str | None) -> None:
    """Make a new home from a backup."""
    since = backups.restore(
        file, home, actor(), read_password(passphrase_file) if passphrase_file else None, database_url
    )
    click.echo(f"Restored into {home}. Check it with `ebthub archive verify` and `ebthub doctor`.")
    click.echo(f"It knows nothing after {stamp(since)}. `ebthub alerts` says what may be missing, and from whom.")


@click.group()
def vault() -> None:
    """vault.key, which encrypts the documents and secrets in the database."""


@vault.command()
@with_hub
def rotate(hub: Hub) -> None:
    """Change vault.key while the hub runs, on all its nodes. Safe to interrupt and to run again."""
    if (nodes := rotation.change_key(hub, actor())) is None:
        click.echo("Going on with the rotation that was interrupted.")
    else:
        click.echo("The new key is in use" + (f", and is on {', '.join(nodes)}." if nodes else "."))
    with hub.read() as tx:
        count = resealing.rows_to_do(tx)
    damaged: list[str] = []
    with click.progressbar(length=count, label="Encrypting anew", file=sys.stderr) as bar:
        for done in rotation.reseal(hub, actor(), damaged.append):
            bar.update(done)
    for each in damaged:
        click.echo(f"Left as it was: {each}.", err=True)
    click.echo("The old key no longer opens the database. Take a new backup, and replace your copies of vault.key.")
    click.echo(f"A node that was stopped needs a copy of {hub.home.vault_key_file} before it starts.")
    sys.exit(1 if damaged else 0)


@click.group()
def db() -> None:
    """The database."""


@db.command()
@click.argument("url")
@with_hub
def copy(hub: Hub, url: str) -> None:
    """Move a stopped hub into an empty database, and set database.url to it."""
    rows = backups.move(hub, actor(), url)
    click.echo(f"Copied {rows:,} rows, and set database.url. The old database is no longer used.")
    if "EBTHUB_DATABASE__URL" in os.environ:
        click.echo("EBTHUB_DATABASE__URL overrides that setting: change it too.")
