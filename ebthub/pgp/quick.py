"""Seal small documents in this process, with Sequoia, which saves starting gpg twice for each.

Only sealing: Sequoia cannot read all that partners send, and its RSA is not constant-time, so it must never decrypt.
"""

import os
from collections.abc import Sequence
from typing import IO

import pysequoia

from ebthub.pgp.keys import PublicKey, SecretKey

# Beyond this, GnuPG's compression and streaming are worth more than its start-up costs.
LARGEST = 128 * 1024


class QuickSealer:
    def __init__(self) -> None:
        self._certificates: dict[bytes, pysequoia.Cert] = {}
        self._signers: dict[str, pysequoia.PySigner] = {}

    def seal(
        self, content: IO[bytes], recipients: Sequence[PublicKey], signer: SecretKey, armour: bool
    ) -> bytes | None:
        """None where it is GnuPG's job: the content is large, or Sequoia's policy refuses one of the keys."""
        if content.seek(0, os.SEEK_END) > LARGEST:
            return None
        content.seek(0)
        try:
            if signer.public.fingerprint not in self._signers:
                self._signers[signer.public.fingerprint] = pysequoia.Tsk.from_bytes(signer.material).signer()
            certificates = [self._certificate(key) for key in (*recipients, signer.public)]
            return pysequoia.encrypt(
                content.read(), certificates, self._signers[signer.public.fingerprint], armor=armour
            )
        except RuntimeError:
            return None

    def _certificate(self, key: PublicKey) -> pysequoia.Cert:
        if key.material not in self._certificates:
            self._certificates[key.material] = pysequoia.Cert.from_bytes(key.material)
        return self._certificates[key.material]
