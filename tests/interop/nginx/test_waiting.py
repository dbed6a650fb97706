"""A watching spoke behind a real nginx, which holds its Wait requests, cuts them, or bars them."""

import json
import subprocess
import sys
import time

import pytest

from ebthub.sandbox.process import free_port, wait_for
from tests.interop.programs import nginx
from tests.support.documents import DISTRIBUTOR, RETAILER, document

SERVER = """
server {{
    listen 127.0.0.1:{port} ssl;
    ssl_certificate {home}/tls/cert.pem;
    ssl_certificate_key {home}/tls/key.pem;
    access_log {log};
    proxy_http_version 1.1;
    proxy_ssl_protocols TLSv1.2 TLSv1.3;
    location /mailbox {{ proxy_pass {hub}; }}
    location /ebthub/ {{ proxy_pass {hub}; {ours} }}
}}
"""


@pytest.fixture
def watch(live, box, tmp_path):
    """Starts nginx and the distributor's spoke. Returns what nginx has answered at our own path."""

    def start(ours, interval):
        port, log, member = free_port(), tmp_path / "access.log", live.members[DISTRIBUTOR]
        given = {"port": port, "home": live.local.home, "log": log, "hub": live.local.url("/")[:-1], "ours": ours}
        box.closing.enter_context(nginx(tmp_path, SERVER.format(**given), port))
        (tmp_path / "password").write_text(member.password)
        options = dict(zip(("secret-key", "hub-key"), member.key_files(), strict=True))
        options |= {"url": f"https://127.0.0.1:{port}/mailbox", "id": member.id, "user": member.user}
        options |= {"password-file": "password", "ca": live.local.certificate, "interval": interval}
        command = [sys.executable, "-m", "ebthub", "spoke", "sync", "--watch", "--json", "--outbox=out", "--inbox=in"]
        command += [f"--{name}={value}" for name, value in options.items()]
        box.closing.enter_context(spoke := subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE))
        box.closing.callback(spoke.kill)
        assert json.loads(spoke.stdout.readline())["errors"] == []
        return lambda: [line.split()[8] for line in log.read_text().splitlines() if "/ebthub/" in line]

    return start


def carry(live, tmp_path):
    live.box.spoke(live.members[RETAILER]).send(content := document())
    wait_for("the document", lambda: content in [path.read_bytes() for path in tmp_path.glob("in/*.xml")])


def test_a_wait_passes_through_nginx_as_it_comes(live, watch, tmp_path):
    answered = watch("", 900)
    for _ in range(3):
        carry(live, tmp_path)
    assert set(answered()) == {"200"}


def test_a_proxy_that_cuts_idle_requests_costs_only_time(live, watch, tmp_path):
    answered, began = watch("proxy_read_timeout 200ms;", 900), time.monotonic()
    wait_for("three cuts", lambda: answered().count("504") >= 3)
    carry(live, tmp_path)
    assert answered().count("504") <= time.monotonic() - began + 1


def test_a_proxy_that_bars_our_own_path_leaves_the_polls(live, watch, tmp_path):
    answered, began = watch("return 404;", 2), time.monotonic()
    wait_for("a refusal", answered)
    carry(live, tmp_path)
    assert set(answered()) == {"404"} and len(answered()) <= time.monotonic() - began + 2
