"""Set up hubs, subscribers and peerings through the same functions as the commands."""

import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ebthub.client import Mailbox, Spoke
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys, registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.homes import new_home
from ebthub.monitor import availability
from ebthub.pgp import keys
from ebthub.pgp.keys import PublicKey, SecretKey
from ebthub.sandbox.process import Twistd, free_port, wait_for
from ebthub.web.listener import url_of

ACTOR = "sandbox"


@dataclass
class LocalHub:
    hub: Hub
    daemon: Twistd | None = None

    @property
    def id(self) -> str:
        return self.hub.settings.hub.id

    @property
    def home(self) -> Path:
        return self.hub.home.path

    @property
    def certificate(self) -> Path:
        return self.home / self.hub.settings.listen.certificate

    @property
    def log(self) -> Path:
        return self.home.with_name(f"{self.home.name}.log")

    def url(self, path: str | None = None) -> str:
        listen = self.hub.settings.listen
        return url_of(listen.host, listen.port, path or listen.path)

    def public_keys(self) -> list[PublicKey]:
        with self.hub.read() as tx:
            return hub_keys.published(tx)

    def is_serving(self) -> bool:
        with self.hub.read() as tx:
            return bool(availability.serving(tx))

    def launch(self, environment: Mapping[str, str] | None = None) -> Twistd:
        self.daemon = Twistd(self.home, self.log, environment)
        return self.daemon

    def start(self) -> None:
        self.launch().await_listening()

    def stop(self) -> int | None:
        daemon, self.daemon = self.daemon, None
        return daemon.stop() if daemon else None


@dataclass(frozen=True)
class Member:
    """A subscriber, with all that it needs to reach its hub."""

    id: str
    home: LocalHub
    user: str
    password: str = field(repr=False)
    key: SecretKey = field(repr=False)
    folder: Path
    duns: str | None = None

    def mailbox(self, path: str | None = None) -> Mailbox:
        return Mailbox(self.home.url(path), self.id, self.user, self.password, ca=self.home.certificate)

    def key_files(self) -> tuple[Path, Path]:
        """Its own secret key, and the hub's public key."""
        self.folder.mkdir(exist_ok=True)
        own, hub = self.folder / "secret.gpg", self.folder / "hub.gpg"
        own.write_bytes(self.key.material)
        hub.write_bytes(b"".join(key.material for key in self.home.public_keys()))
        return own, hub


class Sandbox:
    def __init__(self, folder: Path, make_key: Callable[[str], SecretKey] | None = None) -> None:
        self.folder = folder
        self.closing = ExitStack()
        self.make_key = make_key or (lambda name: keys.generate(name, 2048))
        # Settings in the environment are meant for a real hub. Here they would lead to its database, or off this
        # machine.
        hidden = {
            name: os.environ.pop(name)
            for name in list(os.environ)
            if name.upper().startswith(("EBTHUB_", "HTTPS_PROXY"))
        }
        self.closing.callback(os.environ.update, hidden)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.closing.close()

    def hub(self, hub_id: str, name: str = "", settings: Mapping[str, object] | None = None) -> LocalHub:
        """Made, but not yet started. `settings` are by their dotted names."""
        given = {"hub.id": hub_id, "hub.name": name, "listen.port": free_port(), **(settings or {})}
        values: dict[str, dict[str, object]] = {}
        for dotted, value in given.items():
            section, _, key = dotted.partition(".")
            values.setdefault(section, {})[key] = value
        new_home.found(self.folder / hub_id, values, self.make_key(hub_id), ACTOR)
        local = LocalHub(self.closing.enter_context(Hub.open(self.folder / hub_id)))
        self.closing.callback(local.stop)
        return local

    def start(self, *hubs: LocalHub) -> None:
        for daemon in [local.launch() for local in hubs]:
            daemon.await_listening()
        for local in hubs:
            wait_for("a first heartbeat", local.is_serving)

    def subscriber(self, local: LocalHub, party_id: str, name: str = "", **particulars: Any) -> Member:
        user, password, key = f"user-{party_id.lower()}", secrets.token_urlsafe(12), self.make_key(party_id)
        given = {"name": name or party_id, "email": f"{party_id.lower()}@localhost", **particulars}
        registration.add_with_keys(
            local.hub,
            ACTOR,
            Role.SUBSCRIBER,
            party_id,
            Particulars(user=user, password=password, **given),
            [key.public],
        )
        return Member(party_id, local, user, password, key, self.folder / f"spoke-{party_id}", particulars.get("duns"))

    def spoke(self, member: Member, path: str | None = None, **options: Any) -> Spoke:
        return self.closing.enter_context(Spoke(member.mailbox(path), *member.key_files(), **options))

    def peer(self, one: LocalHub, other: LocalHub, **options: Any) -> dict[str, str]:
        """Make two hubs each other's peers. Returns the password that each logs in with."""
        passwords = {local.id: secrets.token_urlsafe(12) for local in (one, other)}
        for here, there in ((one, other), (other, one)):
            given = Particulars(
                name=there.hub.settings.hub.title,
                user=there.id,
                password=passwords[there.id],
                email=f"{there.id.lower()}@localhost",
                url=there.url(),
                ca=there.certificate.read_text(),
                remote_user=here.id,
                remote_password=passwords[here.id],
                options=options,
            )
            registration.add_with_keys(here.hub, ACTOR, Role.PEER, there.id, given, there.public_keys())
        return passwords
