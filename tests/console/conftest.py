import http.client
import io
import json
import re
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest

from ebthub.certify import reports
from ebthub.certify.results import Report
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.trials.hosts import add_host
from ebthub.sandbox.hubs import Sandbox
from ebthub.sandbox.process import free_port
from tests.markets.rgma.user_files import user_file
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, answer_to, bad_enrolment, document, enrolment
from tests.support.peer import ScriptedPeer
from tests.support.rig import Rig

MARKUP = '<img src=x onerror="document.title=1">'


class Visitor:
    def __init__(self, port, token=None):
        self.port, self.cookie, self.csrf = port, "", ""
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def ask(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, body, {"Cookie": self.cookie, **self.headers, **headers})
        response = connection.getresponse()
        response.body = response.read()
        response.text = response.body.decode(errors="replace")
        connection.close()
        self.cookie = (response.getheader("Set-Cookie") or self.cookie).split(";")[0]
        self.csrf = next(iter(re.findall(r'name="csrf" value="(\w+)"', response.text)), self.csrf)
        return response

    def post(self, path, **fields):
        return self.ask("POST", path, urlencode({"csrf": self.csrf, **fields}))

    def api(self, method, path, body=None):
        return self.ask(method, f"/api/v1{path}", body and json.dumps(body))

    def log_in(self, name, password="sesame", **further):
        self.ask("GET", "/login")
        response = self.post("/login", name=name, password=password, **further)
        self.ask("GET", "/keys")
        return response


@pytest.fixture(scope="module")
def console(tmp_path_factory, key_maker, gpg):

    with Sandbox(tmp_path_factory.mktemp("box"), key_maker()) as box:
        rig = Rig(box, gpg, {"console.port": (port := free_port()), "limits.failed_logins": 4})
        home = "--home", rig.local.home
        box.subscriber(rig.local, "ER/<b>", MARKUP, email="b@localhost")
        message = rig.send(document(enrolment("T-GOOD"), bad_enrolment("T-BAD"), reference="D-1"))
        rig.collect_sealed(DISTRIBUTOR)
        rig.send(answer_to("D-1"), DISTRIBUTOR)
        rig.send(document(reference=f"=cmd|{MARKUP}"))
        rig.send(b"<broken>")
        add_host(rig.local, "GAS", "SOP:SUP", "ONS:MAM", folder=None)
        for content in (user_file(file_id="G1"), user_file(to=MARKUP.replace('"', ""))):
            boxes.take(rig.hub, "GAS", MARKUP, io.BytesIO(content))
        rig.drain()
        peer = ScriptedPeer(rig)
        facts = dict.fromkeys(("standard", "certifying_hub", "url", "declared_version", "runner", "started"), "x")
        report = Report(
            **facts,
            hub_under_test=MARKUP,
            versions_seen=[],
            seed=1,
            seconds=1,
            timelines={},
            suite_size=1,
            incidents=[],
            scenarios=[],
        )
        rig.change(reports.keep, report)
        tokens = {}
        for name, role in (("ada", "administrator"), ("vic", "viewer")):
            ebthub("operator", "add", name, "--role", role, *home, stdin="sesame\nsesame\n")
            tokens[name] = ebthub("operator", "token", name, *home).stdout.strip()
        box.start(rig.local)

        def visitor(name=None, token=None):
            made = Visitor(port, tokens.get(token, token))
            if name:
                made.log_in(name)
            return made

        examples = {"doc_id": message.doc_id, "parties": "HUB-B", "alerts": "1", "certifications": "1"}
        examples["invitations"] = "ER-INVITED"

        def filled(path):
            return path.format(doc_id=message.doc_id, fingerprint="A" * 40, id=examples.get(path.split("/")[1]))

        yield SimpleNamespace(
            rig=rig,
            home=home,
            url=f"http://127.0.0.1:{port}",
            visitor=visitor,
            filled=filled,
            peer=peer,
            message=message,
            markup=MARKUP,
            retailer=RETAILER,
        )
    assert "#error" not in rig.local.log.read_text()
