"""Four HTTP clients behind one face. Each builds its own form, in the way that its users do."""

import os
from dataclasses import dataclass
from pathlib import Path

import requests
import urllib3

from tests.interop.programs import java, node, run

HERE = Path(__file__).parent


@dataclass
class Post:
    url: str
    fields: dict
    file_field: str = ""
    file: Path | None = None
    # "plain", "chunked" or "expect"; or "challenge", to give the login only once a 401 has asked for it.
    manner: str = "plain"
    login: str = ""


class Curl:
    def __init__(self, _box, certificate):
        self.options = "--silent", "--show-error", "--noproxy", "*", "--cacert", certificate

    def arguments(self, post):
        words = [*self.options, post.url]
        words += [word for name, value in post.fields.items() for word in ("--form-string", f"{name}={value}")]
        words += ["--form", f"{post.file_field}=@{post.file}"] if post.file else []
        words += ["--user", post.login] if post.login else []
        return (
            words
            + {
                "plain": [],
                "chunked": ["--header", "Transfer-Encoding: chunked"],
                # Longer than it may run, so that it cannot do without the hub's 100.
                "expect": ["--header", "Expect: 100-continue", "--expect100-timeout", "60", "--max-time", "30"],
                "challenge": ["--anyauth"],
            }[post.manner]
        )

    def send(self, post):
        done = run("curl", *self.arguments(post), "--write-out", "%{stderr}%{http_code}")
        return int(done.stderr), done.stdout


class Requests:
    pid = os.getpid()

    def __init__(self, box, certificate):
        self.session = box.closing.enter_context(requests.Session())
        self.session.trust_env, self.session.verify = False, str(certificate)

    def send(self, post):
        files = {post.file_field: (post.file.name, post.file.read_bytes())} if post.file else {}
        if post.manner == "chunked":
            body, content_type = urllib3.encode_multipart_formdata(post.fields | files)
            pieces = (body[start : start + 8192] for start in range(0, len(body), 8192))
            form = {"data": pieces, "headers": {"Content-Type": content_type}}
        elif files:
            form = {"data": post.fields, "files": files}
        else:
            # With no file, `data` would go URL-encoded.
            form = {"files": {name: (None, value) for name, value in post.fields.items()}}
        response = self.session.post(
            post.url, auth=tuple(post.login.split(":")) if post.login else None, timeout=60, **form
        )
        return response.status_code, response.content


class Driven:
    def __init__(self, program, answer):
        self.program, self.answer, self.pid = program, answer, program.process.pid

    def send(self, post):
        fields = (word for field in post.fields.items() for word in field)
        words = post.url, post.manner, post.login, post.file_field, post.file or "", self.answer, *fields
        return int(self.program.ask("post", *words)), self.answer.read_bytes()


def java_client(box, certificate):
    program = java(box, HERE / "Client.java")
    program.ask("trust", certificate)
    return Driven(program, box.folder / "java-answer")


def node_client(box, certificate):
    return Driven(node(box, HERE / "client.mjs", NODE_EXTRA_CA_CERTS=str(certificate)), box.folder / "node-answer")


CLIENTS = {"curl": Curl, "requests": Requests, "java": java_client, "node": node_client}
