"""A running gateway with two hosts, and OpenSSH's client."""

import os
import subprocess

from ebthub.archive import search
from ebthub.core.custody import payloads
from ebthub.markets.rgma.hosts import boxes
from ebthub.sandbox.process import free_port, wait_for
from tests.support.commands import ebthub


class Site:
    def __init__(self, box, settings=None):
        self.folder, self.port = box.folder, free_port()
        settings = {"sftp.port": self.port, "limits.document_size": "2 MB", "workers.count": 1, **(settings or {})}
        self.local = box.hub("HUB-A", settings=settings)
        (self.folder / "password").write_text("sesame\n")
        for name, kind in (("sup", "ed25519"), ("mam", "rsa")):
            subprocess.run(["ssh-keygen", "-q", "-N", "", "-t", kind, "-f", name], cwd=self.folder, check=True)
            login = ["--ssh-key", self.folder / f"{name}.pub", "--password-file", self.folder / "password"]
            participant = {"sup": "SOP:SUP", "mam": "ONS:MAM"}[name]
            self.command("host", "add", name, "--participant", participant, "--email", "h@localhost", *login)
        (self.folder / "known_hosts").write_text(self.command("host-key").stdout)
        box.start(self.local)

    def command(self, *arguments, **options):
        return ebthub("rgma", *arguments, "--home", self.local.home, **options)

    def options(self, *further):
        fixed = ["UserKnownHostsFile=known_hosts", "StrictHostKeyChecking=yes", "IdentityAgent=none"]
        return ["-F", "none", *(f"-o{each}" for each in (*further, *fixed, f"Port={self.port}"))]

    def sftp(self, user, *commands, key=None, password=None, options=()):
        way = ["IdentitiesOnly=yes", f"IdentityFile={key or user}"]
        if password:
            (self.folder / "ask").write_text(f"#!/bin/sh\necho {password}\n")
            (self.folder / "ask").chmod(0o700)
            way = ["BatchMode=no", "PreferredAuthentications=password", "NumberOfPasswordPrompts=1"]
        return subprocess.run(
            ["sftp", *self.options(*way, *options), "-b", "-", f"{user}@127.0.0.1"],
            input="\n".join(commands),
            cwd=self.folder,
            env=os.environ | {"SSH_ASKPASS": str(self.folder / "ask"), "SSH_ASKPASS_REQUIRE": "force"},
            capture_output=True,
            text=True,
            timeout=60,
        )

    def read(self, query, *arguments):
        with self.local.hub.read() as tx:
            return query(tx, *arguments)

    def taken(self):
        return [each.details.name for each in self.read(search.find, search.Query(market="rgma"), 1000)]

    def content(self, user, name):
        return self.read(lambda tx: b"".join(payloads.read(tx, boxes.named(tx, user, name).payload)))

    def collect(self, user, name):
        wait_for(name, lambda: self.read(boxes.named, user, name))
        done = self.sftp(user, "ls -l inbox", f"get -p inbox/{name} got", f"rm inbox/{name}")
        assert (done.returncode, self.read(boxes.named, user, name)) == (0, None), done.stderr
        return (self.folder / "got").read_bytes()
