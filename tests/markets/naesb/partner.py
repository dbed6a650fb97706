"""A trading partner made of curl, gpg and a scripted server."""

import email.parser
import itertools
import re
import subprocess

from ebthub.pgp import keys
from ebthub.web import tls
from tests.markets.naesb.files import OURS, THEIRS
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.peer import tls_server


def report(status="ok", trans_id=1, **further):
    fields = {
        "time-c": "20260115093000",
        "request-status": status,
        "server-id": "theirs",
        "trans-id": trans_id,
        **further,
    }
    return (
        "--R\r\nContent-type: text/plain\r\n\r\n"
        + "".join(f"{name}={value}*\r\n" for name, value in fields.items())
        + "--R--"
    ).encode()


def signed(body, signature):
    head = b"--S\r\nContent-Type: multipart/report; boundary=R\r\n\r\n"
    return head + body + b"\r\n--S\r\nContent-Type: application/pgp-signature\r\n" + signature + b"--S--"


def said(body):
    return dict(reversed(re.findall(r"([a-z_-]+)=([^*\r\n]*)\*", body.decode())))


class Partner:
    def __init__(self, rig):
        self.rig, self.gpg, self.key, self.folder = rig, rig.gpg, rig.box.make_key("partner"), rig.box.folder
        self.posts, self.numbers = [], itertools.count(1000)
        self.answer = lambda: report(trans_id=next(self.numbers))
        files = self.folder / "partner.pem", self.folder / "partner.key"
        tls.write_self_signed(*files, "partner")
        url = rig.box.closing.enter_context(tls_server(files, self._handle))
        (self.folder / "partner.asc").write_text(keys.armoured([self.key.public]))
        (password := self.folder / "password").write_text("sesame")
        self.home = "--home", rig.local.home
        ebthub("subscriber", "edit", RETAILER, "--duns", OURS, *self.home)
        logins = [
            "--user",
            "them",
            "--password-file",
            password,
            "--remote-user",
            "us",
            "--remote-password-file",
            password,
        ]
        particulars = ["--name", "Utility", "--key", self.folder / "partner.asc", "--email", "utility@localhost"]
        ebthub("naesb", "partner", "add", THEIRS, *particulars, *logins, "--url", url, "--ca", files[0], *self.home)

    def agree(self, *options):
        ebthub("naesb", "partner", "edit", THEIRS, *options, *self.home)

    def _handle(self, request, body):
        form = email.parser.BytesParser().parsebytes(
            f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode() + body
        )
        parts = {part.get_param("name", header="content-disposition"): part for part in form.get_payload()}
        self.request = request
        self.posts.append(
            {
                **{name: part.get_payload() for name, part in parts.items()},
                "raw": body,
                "login": request.headers["Authorization"],
            }
        )
        return self.answer()

    def opened(self, post):
        return self.gpg.open(post["input-data"][1].get_payload().encode(), self.key, self.rig.key)

    def sealed(self, content, *options):
        return self.gpg.seal(content, self.key, self.rig.key, *options)

    def hand_in(self, content):
        """As if it had been posted. Returns the message as it was settled."""
        return self.rig.settled(self.rig.accept(self.sealed(content), THEIRS, "naesb", to=OURS, format="X12"))

    def curl(self, *arguments):
        command = [
            "curl",
            "-sS",
            "--noproxy",
            "*",
            "--cacert",
            self.rig.local.certificate,
            self.rig.local.url("/naesb/inbound"),
        ]
        return subprocess.run([*command, *arguments], capture_output=True, check=True, timeout=60).stdout

    def post(self, data, content_type="application/octet-stream", **changes):
        fields = {"from": THEIRS, "to": OURS, "version": "1.6", "receipt-disposition-to": THEIRS}
        fields |= {"receipt-report-type": "gisb-acknowledgement-receipt", "input-format": "x12"}
        fields |= {name.replace("_", "-").strip("-"): value for name, value in changes.items()}
        arguments = [
            each for name, value in fields.items() if value is not None for each in ("--form-string", f"{name}={value}")
        ]
        if data is not None:
            (self.folder / "package").write_bytes(data)
            arguments += ["--form", f'input-data=@{self.folder / "package"};headers="Content-Type: {content_type}"']
        return self.curl("--user", "them:sesame", *arguments)
