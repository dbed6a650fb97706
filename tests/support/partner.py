"""A partner's software: plain gpg, with none of the hub's code between."""

import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

TEXT = b"<document>a line\n</document>\n"


class PlainGpg:
    def __init__(self, home):
        self.home = home
        # The keys that have been imported, each with its key ids once those have been asked for.
        self._known = {}

    def run(self, *arguments, data=b"", check=True):
        command = ["gpg", "--homedir", self.home, "--batch", "--trust-model=always", "--pinentry-mode=loopback"]
        done = subprocess.run([*command, *arguments], input=data, capture_output=True, timeout=120)
        assert done.returncode == 0 or not check, done.stderr.decode("latin-1")
        return done

    def learn(self, key):
        if key.material not in self._known:
            self.run("--import", data=key.material)
            self._known[key.material] = None
        return getattr(key, "public", key).fingerprint

    def seal(self, data, signer, recipient, *further):
        signing = ["--sign", "--local-user", self.learn(signer)] if signer else []
        encrypting = ["--encrypt", "--recipient", self.learn(recipient)] if recipient else []
        return self.run(*further, *signing, *encrypting, data=data).stdout

    def open(self, sealed, recipient, signer):
        """Fails unless it is encrypted for `recipient` and `signer` signed it."""
        self.learn(recipient)
        fingerprint = self.learn(signer)
        done = self.run("--status-fd=2", "--decrypt", data=sealed)
        status = done.stderr.decode("latin-1")
        assert "DECRYPTION_OKAY" in status
        assert any("VALIDSIG" in line and line.endswith(fingerprint) for line in status.splitlines()), status
        assert self.key_ids(recipient) & _encrypted_to(status)
        return done.stdout

    def recipients(self, sealed):
        return _encrypted_to(self.run("--status-fd=1", "--list-only", "--decrypt", data=sealed).stdout.decode())

    def key_ids(self, key):
        fingerprint = self.learn(key)
        if self._known[key.material] is None:
            lines = self.run("--with-colons", "--list-keys", fingerprint).stdout.decode().splitlines()
            self._known[key.material] = {line.split(":")[4] for line in lines if line.startswith(("pub", "sub"))}
        return self._known[key.material]

    def make_key(self, primary="ed25519", subkey="cv25519", *further, usage="sign", expires="never", passphrase=""):
        """Returns its fingerprint."""
        options = [*further, "--passphrase", passphrase, "--status-fd=1", "--yes"]
        made = self.run(*options, "--quick-generate-key", "Partner <partner@localhost>", primary, usage, expires)
        fingerprint = next(line.split()[3] for line in made.stdout.decode().splitlines() if "KEY_CREATED" in line)
        if subkey:
            self.run(*options, "--quick-add-key", fingerprint, subkey, "encr", expires)
        return fingerprint

    def public(self, fingerprint):
        return self.run("--armor", "--export", fingerprint).stdout

    def secret(self, fingerprint, passphrase=""):
        return self.run("--armor", "--passphrase", passphrase, "--export-secret-keys", fingerprint).stdout


def _encrypted_to(status):
    return {line.split()[2] for line in status.splitlines() if "ENC_TO" in line}


@contextmanager
def partner_gnupg():
    with tempfile.TemporaryDirectory(prefix="gpg", dir="/tmp") as folder:
        Path(folder, "gpg-agent.conf").write_text("disable-scdaemon\ns2k-count 65536\n")
        try:
            yield PlainGpg(folder)
        finally:
            subprocess.run(["gpgconf", "--homedir", folder, "--kill", "gpg-agent"], check=True)
