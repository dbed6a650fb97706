"""Hosts and gateways in a sandbox."""

import secrets
from pathlib import Path
from typing import Any

from ebthub.core.parties import registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.sandbox.hubs import ACTOR, LocalHub


def add_host(local: LocalHub, party_id: str, *participants: str, **options: Any) -> Path:
    """An RGMA host with watched folders. Returns where they are."""
    folder = local.home.parent / f"host-{party_id}"
    for name in ("outbox", "inbox"):
        (folder / name).mkdir(parents=True)
    options = {"participants": list(participants), "folder": str(folder), **options}
    given = Particulars(party_id, party_id, secrets.token_urlsafe(12), f"{party_id}@localhost", options=options)
    registration.add_with_keys(local.hub, ACTOR, Role.HOST, party_id, given, [])
    return folder


def add_gateway(here: LocalHub, there: LocalHub, *participants: str) -> None:
    """Tell one hub which RGMA participants are behind its peer."""
    registration.edit(here.hub, ACTOR, Role.PEER, there.id, Particulars(options={"participants": list(participants)}))
