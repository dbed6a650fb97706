"""An evidence bundle: one journey, with signatures that a third party can check with gpg alone."""

import hashlib
import io
import json
import zipfile
from collections.abc import Sequence
from importlib import resources
from typing import IO

from ebthub.archive.trace import Journey
from ebthub.basics.stamps import stamp
from ebthub.core import audit
from ebthub.core.custody.payloads import Payload
from ebthub.core.custody.workspace import Workspace, private_workspace
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys, party_keys
from ebthub.pgp import keys
from ebthub.pgp.faults import Unopenable
from ebthub.pgp.keys import PublicKey


def export(hub: Hub, actor: str, journeys: Sequence[Journey], target: IO[bytes]) -> None:
    """Writes a zip file. It holds documents in clear, so making one is audited first."""
    received = [message for journey in journeys for message in (journey.message, *journey.related)]
    sent = [delivery for journey in journeys for delivery in journey.deliveries]
    with hub.change(actor) as tx:
        for journey in journeys:
            audit.record(tx, "message.exported", journey.message.doc_id)
        audit.chain(tx)
        trail = audit.about(tx, *(message.doc_id for message in received), *(delivery.doc_id for delivery in sent))
        public = {hub.settings.hub.id: [party_keys.public_key(row) for row in hub_keys.every(tx)]}
        public |= {message.party_id: party_keys.ever(tx, message.party_id) for message in received}

    with private_workspace(hub) as workspace, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        bundle = _Bundle(archive, workspace)
        for message in received:
            bundle.add_payload(f"received/{message.doc_id}", message.payload, message.details.clear)
        for delivery in sent:
            for number, earlier in enumerate(delivery.versions[:-1], 1):
                bundle.add_payload(f"sent/{delivery.doc_id}-earlier-{number}", earlier, clear=False)
            bundle.add_payload(f"sent/{delivery.doc_id}", delivery.payload, delivery.details.clear)
        bundle.add_text("keys.asc", keys.armoured([key for owned in public.values() for key in _as_they_signed(owned)]))
        bundle.add_text(
            "keys.txt", "".join(dict.fromkeys(line for owner in public for line in _described(owner, public[owner])))
        )
        bundle.add_text("journey.txt", "\n\n".join("\n".join(journey.as_lines()) for journey in journeys) + "\n")
        bundle.add_text("journey.json", json.dumps([journey.as_json() for journey in journeys], indent=2))
        entries = [audit.summary(entry) for entry in trail]
        bundle.add_text("audit.json", json.dumps(entries, indent=2))
        for name in ("README.txt", "verify.sh"):
            bundle.add_text(name, (resources.files(__package__) / "bundle" / name).read_text())
        bundle.sign()


def _as_they_signed(versions: Sequence[PublicKey]) -> list[PublicKey]:
    """GnuPG merges them, so that each subkey that ever signed is there. A revocation is told of in words."""
    return [key for key in versions if not key.revoked]


def _described(owner: str, versions: Sequence[PublicKey]) -> list[str]:
    revoked = {key.fingerprint: f" (revoked since {stamp(key.expires_at or 0)})" for key in versions if key.revoked}
    return [f"{key.fingerprint}  {owner}{revoked.get(key.fingerprint, '')}\n" for key in versions]


class _Bundle:
    def __init__(self, archive: zipfile.ZipFile, workspace: Workspace) -> None:
        self._archive = archive
        self._workspace = workspace
        self._sums = ""

    def add_payload(self, name: str, payload: Payload, clear: object) -> None:
        if clear:
            self._add(f"{name}.content", self._workspace.load(payload))
            return
        self._add(f"{name}.encrypted", self._workspace.load(payload))
        try:
            unsealed = self._workspace.unseal(payload)
        except Unopenable as error:
            self.add_text(f"{name}.txt", f"The hub could not open this message: {error}.\n")
            return
        self._add(f"{name}.signed.gpg", unsealed.signed)
        self._add(f"{name}.content", unsealed.content)
        self.add_text(f"{name}.session-key", unsealed.session_key + "\n")

    def add_text(self, name: str, text: str) -> None:
        self._add(name, io.BytesIO(text.encode()))

    def sign(self) -> None:
        sums = self._sums.encode()
        self._archive.writestr("SHA256SUMS", sums)
        self._archive.writestr("SHA256SUMS.asc", self._workspace.keyring.sign_detached(sums, self._workspace.signer))

    def _add(self, name: str, source: IO[bytes]) -> None:
        digest = hashlib.sha256()
        with self._archive.open(name, "w", force_zip64=True) as entry:
            while block := source.read(1024 * 1024):
                digest.update(block)
                entry.write(block)
        self._sums += f"{digest.hexdigest()}  {name}\n"
