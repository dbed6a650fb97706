"""Replace the spoke's key. At every moment the hub trusts the key that signs, and we hold each that it encrypts to."""

from collections.abc import Callable
from pathlib import Path

from ebthub.basics.files import write_durably
from ebthub.client import settings
from ebthub.client.spoke import Spoke
from ebthub.pgp import keys, portable_keys

_NEXT = "next-secret.asc"


def rotate(file: Path, opened: Callable[[list[Path]], Spoke]) -> str:
    """Takes spoke.toml, and returns the new fingerprint. A rotation that was cut short is finished."""
    held: list[Path] = settings.read(file)["secret_key"]
    with opened(held) as spoke:
        # First, so that a hub which cannot do it leaves no trace here.
        spoke.follow_hub_key()
        name = spoke.mailbox.sender
    if not (pending := file.with_name(_NEXT)).exists():
        write_durably(pending, keys.armoured(portable_keys.generate(name)).encode())
    new = portable_keys.read_secret(pending.read_bytes()).public
    write_durably(path := file.with_name(f"secret-{new.fingerprint[-16:]}.asc"), pending.read_bytes())
    old = [each for each in held if each != path]
    if held[0] != path:
        settings.set_secret_keys(file, [*old, path])
        with opened([*old, path]) as spoke:
            spoke.tell_keys(keys=keys.armoured([new]))
        settings.set_secret_keys(file, [path, *old])
    with opened([path, *old]) as spoke:
        spoke.tell_keys(remove=spoke.fingerprints[1])
    pending.unlink()
    return new.fingerprint
