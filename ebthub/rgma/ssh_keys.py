"""The gateway's own SSH key, and those that hosts log in with."""

import fcntl
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat

from ebthub.errors import HubError
from ebthub.home import Home, locked, write_durably
from ebthub.text import read_bytes, read_text


def own(home: Home) -> bytes:
    """Made on first use."""
    path = home.ssh_key_file
    with locked(home.path, fcntl.LOCK_EX):
        if not path.exists():
            key = ed25519.Ed25519PrivateKey.generate()
            write_durably(path, key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, serialization.NoEncryption()))
    return read_bytes(path)


def known_hosts_line(home: Home, host: str, port: int) -> str:
    public = serialization.load_ssh_private_key(own(home), None).public_key()
    name = host if port == 22 else f"[{host}]:{port}"
    return f"{name} {public.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode()}"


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
