"""Five makes of OpenPGP behind one face. A party has a folder, for its own key and what it is handed."""

import re
import tempfile
from functools import partial
from pathlib import Path

from tests.interop.programs import java, node, run

HERE = Path(__file__).parent
USER = "Zoé Partner <partner@localhost>"


class GnuPG:
    program = "gpg"

    def __init__(self, box, folder, hub_key):
        self.folder = folder
        box.closing.callback(run, "gpgconf", "--homedir", folder, "--kill", "gpg-agent")
        self._run("--import", hub_key)
        self.hub = re.search(rb"IMPORT_OK \d+ (\w+)", self.status)[1]

    def _run(self, *arguments, data=b""):
        with tempfile.TemporaryFile() as status:
            options = "--homedir", self.folder, "--batch", f"--status-fd={status.fileno()}"
            done = run(self.program, *options, *arguments, data=data, pass_fds=[status.fileno()])
            status.seek(0)
            self.status = status.read()
        return done

    def make_key(self, kind):
        algorithm = {"default": "default", "25519": "future-default"}[kind]
        self._run("--passphrase=", "--quick-generate-key", USER, algorithm)
        return self._run("--armor", "--export", USER).stdout

    def seal(self, content, form):
        options = {"binary": [], "armoured": ["--armor"], "text": ["--textmode"]}[form]
        return self._run(*options, "--trust-model=always", "-r", self.hub, "--sign", "--encrypt", data=content).stdout

    def open(self, sealed):
        content = self._run("--decrypt", data=sealed).stdout
        assert b"DECRYPTION_OKAY" in self.status
        self._check_signer()
        return content

    def verify(self, content, signature):
        (self.folder / "signature").write_bytes(signature)
        self._run("--verify", self.folder / "signature", "-", data=content)
        self._check_signer()

    def _check_signer(self):
        assert re.search(rb"VALIDSIG .* %b$" % self.hub, self.status, re.M), self.status


class GnuPG1(GnuPG):
    program = "gpg1"

    def make_key(self, kind):
        primary, subkey, bits = {"rsa": ("RSA", "RSA", 2048), "dsa": ("DSA", "ELG-E", 1024)}[kind]
        recipe = f"Key-Type: {primary}\nKey-Length: {bits}\nKey-Usage: sign\nName-Real: {USER}\n"
        recipe += f"Subkey-Type: {subkey}\nSubkey-Length: {bits}\nSubkey-Usage: encrypt\n"
        self._run("--gen-key", data=recipe.encode())
        return self._run("--armor", "--export", "partner@localhost").stdout


class Rnp:
    def __init__(self, folder, hub_key):
        self.folder = folder
        self.hub = re.search(rb"\b[0-9a-f]{40}\b", self._run("rnpkeys", "--import", hub_key).stdout)[0]

    def _run(self, program, *arguments, data=b""):
        return run(program, "--homedir", self.folder, "--password=", "--notty", *arguments, data=data)

    def make_key(self, kind):
        # 22 is EdDSA with X25519 in the expert's menu.
        options, answers = {"default": ([], b""), "25519": (["--expert"], b"22\n")}[kind]
        self._run("rnpkeys", "--generate-key", "--userid", USER, *options, data=answers)
        return self._run("rnpkeys", "--export-key", USER).stdout

    def seal(self, content, form):
        options = {"binary": [], "armoured": ["--armor"]}[form]
        return self._run("rnp", "--sign", "--encrypt", "-u", USER, "-r", self.hub, *options, data=content).stdout

    def open(self, sealed):
        return self._signed(self._run("rnp", "--decrypt", data=sealed)).stdout

    def verify(self, content, signature):
        (self.folder / "signed").write_bytes(content)
        (self.folder / "signed.asc").write_bytes(signature)
        self._signed(self._run("rnp", "--verify", self.folder / "signed.asc"))

    def _signed(self, done):
        assert b"Good signature" in done.stderr and self.hub in done.stderr + done.stdout[:2000], done.stderr
        return done


class Library:
    """Driven by a small program of ours, which reads and writes files with fixed names in the party's folder."""

    def __init__(self, program, folder, hub_key):
        self.program, self.folder = program, folder
        (folder / "hub.asc").write_bytes(hub_key.read_bytes())

    def _ask(self, order, argument="", content=b""):
        (self.folder / "in").write_bytes(content)
        (self.folder / "out").write_bytes(b"")
        self.program.ask(order, self.folder, argument)
        return (self.folder / "out").read_bytes()

    def make_key(self, kind):
        return self._ask("generate", kind)

    def seal(self, content, form):
        return self._ask("seal", form, content)

    def open(self, sealed):
        return self._ask("open", content=sealed)

    def verify(self, content, signature):
        (self.folder / "signature").write_bytes(signature)
        self._ask("verify", content=content)


def makes(box):
    """By name: what makes a party out of a folder and the hub's key."""
    castle = java(box, HERE / "Castle.java", "/usr/share/java/bcpg.jar", "/usr/share/java/bcprov.jar")
    script = node(box, HERE / "openpgp.mjs")
    return {
        "gnupg2": partial(GnuPG, box),
        "gnupg1": partial(GnuPG1, box),
        "rnp": Rnp,
        "bouncycastle": partial(Library, castle),
        "openpgpjs": partial(Library, script),
    }
