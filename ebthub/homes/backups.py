"""A backup is one zip file: the database as SQLite, the home's files sealed with the vault key, and that key."""

import json
import os
import re
import shutil
import sqlite3
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from operator import attrgetter
from pathlib import Path
from typing import IO

import tomlkit
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from ebthub import __version__, config
from ebthub.basics.errors import HubError
from ebthub.basics.files import durable_file, write_durably
from ebthub.basics.stamps import stamp
from ebthub.basics.text import read_text
from ebthub.core import audit
from ebthub.core.custody import restores
from ebthub.core.hub import Hub
from ebthub.monitor import availability
from ebthub.plugin import market
from ebthub.store import copying, migrations
from ebthub.store.database import Database
from ebthub.store.home import Home
from ebthub.store.urls import parse_url
from ebthub.store.vault import Vault

FORMAT = 1
_DATABASE = "ebthub.db"
_FILE_SETTINGS = (
    "listen.certificate",
    "listen.private_key",
    "smtp.ca_file",
    "smtp.password_file",
    "smtp.token_ca_file",
    "smtp.client_secret_file",
)


def back_up(hub: Hub, actor: str, target: IO[bytes], passphrase: str | None) -> list[str]:
    """Returns what the hub needs that the backup does not hold."""
    with hub.change(actor) as tx:
        audit.record(tx, "backup.made", hub.settings.hub.id)
    salt = os.urandom(16)
    manifest = {"format": FORMAT, "ebthub": __version__, "hub": hub.settings.hub.id, "made": stamp(hub.now())}
    with hub.home.scratch() as scratch, zipfile.ZipFile(target, "w") as archive:
        # Writers lock a database's folder, and the scratch folder itself is locked already.
        (scratch / "copy").mkdir()
        _snapshot(hub, snapshot := scratch / "copy" / _DATABASE)
        # After the snapshot, because a rotation may have come just before it.
        key = (vault := hub.vault).text().encode()
        archive.writestr(
            "backup.json",
            json.dumps({**manifest, "salt": salt.hex() if passphrase else None, "files": _named_files(hub)}),
        )
        archive.writestr("vault.key", _lock(passphrase, salt).seal(key, "vault.key") if passphrase else key)
        for name in {*filter(None, _named_files(hub).values()), *(path.name for path in _own_files(hub))}:
            archive.writestr(f"home/{name}", vault.seal((hub.home.path / name).read_bytes(), f"file {name}"))
        archive.write(snapshot, _DATABASE)
    return list(_left_out(hub))


def restore(backup: Path, path: Path, actor: str, passphrase: str | None, database_url: str | None) -> float:
    """Into a new home, and never into the database that the backup came from unless that is asked for.

    Returns the moment up to which the hub knows what it did.
    """
    home, before = Home(path), set(path.iterdir()) if path.exists() else None
    # A new volume has lost+found, and a user's home has hidden files such as .pgpass.
    if any(each.name != "lost+found" and not each.name.startswith(".") for each in before or ()):
        raise HubError(f"{path} is not empty; restore into a new folder")
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        try:
            with zipfile.ZipFile(backup) as archive:
                _unpack(archive, home, passphrase)
        except (zipfile.BadZipFile, KeyError, ValueError):
            raise HubError(f"{backup} is not an ebthub backup, or is damaged") from None
        _set(home, {"database.url": f"sqlite:///{_DATABASE}"})
        # Not by the settings: a variable in the environment may name the live database.
        settings = home.settings().model_copy(update={"database": config.Database()})
        with Hub(home, settings) as hub:
            migrations.upgrade(hub.database, is_a_copy=True)
            with hub.change(actor) as tx:
                availability.mark_all_stopped(tx)
                since = restores.note(tx)
            if database_url:
                move(hub, actor, database_url)
        for leftover in path.glob(f"{_DATABASE}*") if database_url else ():
            leftover.unlink()
    except BaseException:
        # A folder that was made beforehand has its owner and mode, and may be a mount point.
        for made in [path] if before is None else set(path.iterdir()) - before:
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise
    return since


def move(hub: Hub, actor: str, url: str) -> int:
    """Copy the hub into another database, and have its settings name that one. The old one is left as it is."""
    with hub.change(actor) as tx:
        if availability.serving(tx):
            raise HubError("stop the daemon first: what it accepted during the copy would be left behind")
        audit.record(tx, "database.copied", hub.settings.hub.id)
    with closing(Database(parse_url(url, hub.home.path))) as target:
        rows = copying.copy(hub.database, target)
    _set(hub.home, {"database.url": url})
    return rows


def _snapshot(hub: Hub, file: Path) -> None:
    if hub.database.file:
        with closing(sqlite3.connect(hub.database.file)) as source, closing(sqlite3.connect(file)) as copy:
            source.backup(copy)
    else:
        with closing(Database(parse_url(f"sqlite:///{file.name}", file.parent))) as copied:
            copying.copy(hub.database, copied)


def _own_files(hub: Hub) -> list[Path]:
    of_markets = (hub.home.path / name for each in market.every() for name in each.home_files)
    return [path for path in (hub.home.settings_file, *of_markets) if path.exists()]


def _named_files(hub: Hub) -> dict[str, str | None]:
    """For each setting that names a file: its name inside the home, or None if it is not there."""
    found: dict[str, str | None] = {}
    for key in _FILE_SETTINGS:
        if named := attrgetter(key)(hub.settings):
            path = Path(os.path.normpath(hub.home.path / named))
            # The file itself may be a link to elsewhere, as certbot's are. Its content is then what is kept.
            places = ((path, hub.home.path), (path.parent.resolve() / path.name, hub.home.path.resolve()))
            inside = (each.relative_to(home).as_posix() for each, home in places if each.is_relative_to(home))
            found[key] = next(inside, None) if path.is_file() else None
    return found


def _left_out(hub: Hub) -> Iterator[str]:
    for key, name in _named_files(hub).items():
        if name is None:
            yield f"{key}, which is not a file in the home: {attrgetter(key)(hub.settings)}"
    yield from (f"the variable {name}" for name in sorted(os.environ) if re.match(r"EBTHUB_\w+__", name, re.I))
    with hub.read() as tx:
        yield from [what for each in market.every() for what in each.kept_elsewhere(tx)]


def _is_inside(path: Path) -> bool:
    return not path.is_absolute() and ".." not in path.parts


def _unpack(archive: zipfile.ZipFile, home: Home, passphrase: str | None) -> None:
    manifest, key = json.loads(archive.read("backup.json")), archive.read("vault.key")
    if manifest["format"] > FORMAT:
        raise HubError(f"this backup is from a newer ebthub ({manifest['ebthub']}). Upgrade ebthub.")
    if manifest["salt"]:
        try:
            key = _lock(passphrase or "", bytes.fromhex(manifest["salt"])).open(key, "vault.key")
        except HubError:
            raise HubError("the passphrase is wrong" if passphrase else "this backup needs --passphrase-file") from None
    write_durably(home.vault_key_file, key)
    vault = Vault.load(home.vault_key_file)
    for entry in archive.namelist():
        if (name := entry.removeprefix("home/")) != entry and _is_inside(Path(name)):
            (home.path / name).parent.mkdir(parents=True, exist_ok=True)
            write_durably(home.path / name, vault.open(archive.read(entry), f"file {name}"))
    with archive.open(_DATABASE) as source, durable_file(home.path / _DATABASE) as target:
        shutil.copyfileobj(source, target)
    # The new home may be elsewhere, so what lay inside the old one is no longer named by its full path.
    _set(home, {key: name for key, name in manifest.get("files", {}).items() if name}, only_if_set=True)


def _lock(passphrase: str, salt: bytes) -> Vault:
    return Vault(Scrypt(salt, length=32, n=2**17, r=8, p=1).derive(passphrase.encode()))


def _set(home: Home, values: Mapping[str, str], *, only_if_set: bool = False) -> None:
    document = tomlkit.parse(read_text(home.settings_file))
    for dotted, value in values.items():
        section, _, key = dotted.partition(".")
        if not only_if_set or key in document.get(section, ()):
            document.setdefault(section, {})[key] = value
    write_durably(home.settings_file, tomlkit.dumps(document).encode())
