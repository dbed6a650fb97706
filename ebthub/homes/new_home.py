"""Make a new hub's home."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.core.hub import Hub
from ebthub.core.parties import certificates, hub_keys
from ebthub.pgp import keys
from ebthub.store import migrations
from ebthub.store.home import Home
from ebthub.store.urls import parse_url
from ebthub.store.vault import Vault
from ebthub.web import tls


def found(
    path: Path, values: Mapping[str, Any], key: keys.SecretKey | None, actor: str, tls_names: Sequence[str] = ()
) -> config.Settings:
    home = Home(path)
    settings = config.validated(config.model(), values, "settings")
    database = parse_url(settings.database.url, path)
    for file in (home.settings_file, home.vault_key_file, path / (database.database or "")):
        if file.is_file():
            raise HubError(f"{file} exists already; nothing was changed")
    key = key or keys.generate(f"{settings.hub.title} (EBT hub)")

    before = set(path.iterdir()) if path.exists() else None
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        Vault.create(home.vault_key_file)
        files = path / settings.listen.certificate, path / settings.listen.private_key
        if not any(file.exists() for file in files):
            tls.write_self_signed(*files, settings.hub.title, [settings.listen.host, *tls_names])
        with Hub(home, settings) as hub:
            with hub.read() as tx:
                if migrations.revision_of(tx.connection):
                    raise HubError(
                        "database.url: it already holds a hub; a further node needs a copy of that hub's home"
                    )
            migrations.upgrade(hub.database)
            with hub.change(actor) as tx:
                hub_keys.add(tx, key, hub_keys.State.CURRENT)
                certificates.note(tx)
        # Last, because it is what marks the folder as a hub's home.
        heading = "# Only what differs from the defaults. Restart the daemon after a change.\n\n"
        write_durably(home.settings_file, (heading + tomlkit.dumps(values)).encode())
    except BaseException:
        for made in [path] if before is None else set(path.iterdir()) - before:
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        raise
    return settings
