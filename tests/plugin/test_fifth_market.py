"""A market that ebthub/ knows nothing of. Only other processes load it."""

import json
import os
import subprocess
import sys
from http.cookiejar import CookieJar
from pathlib import Path
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener

from ebthub.sandbox.process import free_port, wait_for

TOY = {"PYTHONPATH": str(Path(__file__).with_name("toy")), "EBTHUB_POSTAGE__CENTS": "135"}


def test_it_carries_a_file_and_shows_in_trace_and_the_console(box):
    local = box.hub("HUB-A", settings={"console.port": (port := free_port())})
    sender, recipient = (box.spoke(box.subscriber(local, name), "/postcards") for name in ("FROM", "TO"))
    local.launch(TOY).await_listening()

    def ebthub(*arguments, stdin=None):
        environment = os.environ | TOY | {"EBTHUB_HOME": str(local.home)}
        command = [sys.executable, "-m", "ebthub", *arguments]
        return subprocess.run(command, env=environment, input=stdin, capture_output=True, text=True, check=True).stdout

    sender.send(b"NOBODY\nHello")
    doc_id = sender.send(b"TO\nHello").doc_id
    assert recipient.receive(wait_for("the card", recipient.mailbox.directory)[0].doc_id) == b"TO\nHello"
    assert "CARD from FROM to TO: collected by TO" in ebthub("trace", doc_id)
    assert ebthub("greet") == "Wish you were here.\n"

    ebthub("operator", "add", "viewer", stdin="a throwaway password\n" * 2)
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor(CookieJar()))
    browser.open(ebthub("operator", "link", "viewer").strip()).close()
    token = {"Authorization": "Bearer " + ebthub("operator", "token", "viewer").strip()}

    def get(path):
        with browser.open(Request(f"http://127.0.0.1:{port}{path}", headers=token)) as answer:
            return answer.read().decode()

    assert doc_id in get("/messages?market=postcards")
    assert "in the postcards market" in get(f"/messages/{doc_id}")
    assert "A postcard has no known recipient" in get("/alerts")
    assert json.loads(get("/api/v1/postage")) == {"cents": 135}
    assert "/postage" in json.loads(get("/api/v1/openapi.json"))["paths"]
    assert "ebthub_postage_cents 135.0" in get("/metrics")
