"""A document sealed rightly, and in each of the ways that a hub must refuse."""

from typing import Literal

from ebthub.basics.errors import HubError
from ebthub.core.custody.workspace import Workspace
from ebthub.pgp.keyring import Correspondent, encrypting_parts

Wrapping = Literal["binary", "armoured", "plain", "unsigned", "bad signature", "corrupt", "truncated", "wrong key"]


def wrap(workspace: Workspace, content: bytes, recipient: Correspondent, how: Wrapping) -> bytes:
    gpg, keyring = workspace.keyring.gpg, workspace.keyring

    def run(data: bytes, *arguments: str) -> bytes:
        with gpg.file(data) as source, gpg.file() as target:
            if not gpg.stream(
                [*keyring.keys_of(recipient), "--compress-level=0", *arguments], source, target
            ).succeeded:
                raise HubError("GnuPG could not prepare the test document")
            return target.read()

    sign = ["--sign", f"--local-user={workspace.signer}", "--digest-algo=SHA256"]
    encrypt = [
        "--encrypt",
        *(f"--recipient={each[0].fingerprint}!" for each in encrypting_parts(recipient, workspace.hub.now()).values()),
    ]
    match how:
        case "plain":
            return content
        case "unsigned":
            return run(content, *encrypt)
        case "wrong key":
            return run(content, *sign, "--encrypt", f"--recipient={workspace.signer}")
        case "bad signature":
            # The last bytes of a signed message are the signature's own number.
            return run(_flipped(run(content, *sign), -8), *encrypt, "--no-literal")
        case "corrupt":
            return _flipped(run(content, *sign, *encrypt), -10)
        case "truncated":
            return run(content, *sign, *encrypt)[:-40]
    return run(content, *sign, *encrypt, *(["--armor"] if how == "armoured" else []))


def _flipped(data: bytes, place: int) -> bytes:
    changed = bytearray(data)
    changed[place] ^= 0xFF
    return bytes(changed)
