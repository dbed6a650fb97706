"""Outdated cryptography that an operator may allow for one party at a time."""

from enum import StrEnum


class Legacy(StrEnum):
    NO_MDC = "no-mdc"
    SHA1 = "sha1"
    OLD_CIPHER = "old-cipher"
    WEAK_KEY = "weak-key"
    PRIMARY_KEY = "primary-key"
    OLD_TLS = "old-tls"

    @property
    def hint(self) -> str:
        return f"the hub's operator can permit that for this party with `--allow {self}`"
