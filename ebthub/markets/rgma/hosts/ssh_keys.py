"""The gateway's own SSH keys, and those that hosts log in with."""

import fcntl
from collections.abc import Callable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat, SSHPrivateKeyTypes

from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.text import read_bytes, read_text
from ebthub.markets.rgma import SSH_KEY_FILES
from ebthub.store.home import Home, locked

_MAKERS: dict[str, Callable[[], SSHPrivateKeyTypes]] = {
    "ed25519": ed25519.Ed25519PrivateKey.generate,
    "ecdsa": lambda: ec.generate_private_key(ec.SECP256R1()),
    "rsa": lambda: rsa.generate_private_key(65537, 3072),
}


def own(home: Home) -> list[bytes]:
    """Each is made on first use."""
    with locked(home.path, fcntl.LOCK_EX):
        for kind, name in SSH_KEY_FILES.items():
            if not (path := home.path / name).exists():
                made = _MAKERS[kind]().private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, serialization.NoEncryption())
                write_durably(path, made)
    return [read_bytes(home.path / name) for name in SSH_KEY_FILES.values()]


def known_hosts_lines(home: Home, host: str, port: int) -> list[str]:
    name = host if port == 22 else f"[{host}]:{port}"
    public = [serialization.load_ssh_private_key(each, None).public_key() for each in own(home)]
    return [f"{name} {each.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode()}" for each in public]


def read_public(path: Path) -> list[str]:
    lines = [line.strip() for line in read_text(path).splitlines() if line.strip() and not line.startswith("#")]
    try:
        keys = [serialization.load_ssh_public_key(line.encode()) for line in lines or [""]]
    except (ValueError, UnsupportedAlgorithm):
        raise HubError(f"{path} is not an OpenSSH public key, as in a .pub file") from None
    for key in keys:
        is_strong_rsa = isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048
        if not (is_strong_rsa or isinstance(key, ed25519.Ed25519PublicKey | ec.EllipticCurvePublicKey)):
            raise HubError(f"{path}: the key must be Ed25519, ECDSA, or RSA of 2048 bits or more")
    return [key.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode() for key in keys]
