"""What a participant sees, second factors, and the console behind a proxy."""

import ipaddress
import json
import os
import signal
import time
from urllib.parse import urljoin

import pyotp
import pytest
from lxml import html

from ebthub.console import api, pages, proxies
from ebthub.pgp import keys
from ebthub.sandbox.process import free_port
from ebthub.web.messages import Request
from tests.console.conftest import Visitor
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document

OWN = "ER-OWN"


def new_login(console, name, *options):
    ebthub("operator", "add", name, *options, *console.home, stdin="sesame\nsesame\n")
    return console.visitor(token=ebthub("operator", "token", name, *console.home).stdout.strip())


@pytest.fixture(scope="module")
def participant(console):
    member = console.rig.box.subscriber(console.rig.local, OWN)
    console.rig.members[OWN] = member
    console.rig.upload(document(reference="D-OWN", sender=OWN, recipient=OWN), OWN)
    return new_login(console, "own", "--role", "participant", "--party", OWN), console.visitor("own")


def test_no_route_tells_a_participant_of_another_party_or_acts_on_one(console, participant):
    by_api, by_page = participant
    others = (RETAILER, DISTRIBUTOR, "HUB-B", "D-1<", '"D-1"', "T-GOOD", "onerror", console.message.doc_id)
    given = {"/history": {"account": "0012345678"}}
    for route, prefix in [*((each, "/api/v1") for each in api.ROUTES), *((each, "") for each in pages.ROUTES)]:
        path = console.filled(route.path)
        if route.method == "GET":
            response = (by_api if prefix else by_page).ask("GET", prefix + path)
        elif prefix:
            response = by_api.api("POST", path, given.get(path))
        else:
            response = by_page.post(path, **given.get(path, {}))
        assert [each for each in others if each in response.text and each not in path] == [], path
        assert response.status in ((400, 403, 404) if "{" in route.path else (200, 303, 400, 403)), path
    for path in (f"/messages?party={RETAILER}", "/messages?reference=T-GOOD", f"/report?party={RETAILER}"):
        assert "T-GOOD" not in (text := by_api.api("GET", path).text) and DISTRIBUTOR not in text


def test_a_participant_sees_and_changes_its_own(console, participant):
    by_api, by_page = participant
    assert by_page.ask("GET", "/messages").status == by_page.ask("GET", f"/parties/{OWN}").status == 200
    assert [each["party"] for each in json.loads(by_api.api("GET", "/messages").body)["messages"]][-1:] == [OWN]
    for party, status in ((OWN, 200), (RETAILER, 404)):
        assert by_api.api("POST", f"/parties/{party}/contact", {"email": "new@localhost"}).status == status
    assert by_api.api("POST", f"/parties/{OWN}/edit", {"name": "Another"}).status == 403


def test_a_second_factor_is_needed_once_set_and_each_code_works_once(console):
    own = new_login(console, "two")
    codes = pyotp.TOTP(json.loads(own.api("POST", "/account/second-factor").body)["secret"])
    first = codes.at(now := time.time())
    recovery = json.loads(own.api("POST", "/account/second-factor/confirm", {"code": first}).body)["recovery_codes"]
    tried = [first, codes.at(now + 30), "", recovery[0], recovery[0]]
    assert [console.visitor().log_in("two", code=each).status for each in tried] == [403, 303, 403, 303, 403]
    ebthub("operator", "reset-second-factor", "two", *console.home)
    assert console.visitor().log_in("two").status == 303


def test_behind_a_proxy_links_and_redirects_stay_under_its_path(console):
    path, forwarded = console.filled("/messages/{doc_id}"), {"X-Forwarded-For": "127.0.0.9"}
    links = html.fromstring(console.visitor("ada").ask("GET", path, **forwarded).body).xpath("//@href | //@action")
    links.append(console.visitor().ask("GET", path, **forwarded).getheader("Location"))
    assert {urljoin("/hub" + path, each).split("/")[1] for each in links} == {"hub"}


@pytest.mark.parametrize(("trusted", "address"), [([], "127.0.0.1"), (["127.0.0.1"], "127.0.0.9")])
def test_only_a_trusted_proxy_names_the_client(trusted, address):
    headers = {"x-forwarded-for": "127.0.0.8, 127.0.0.9"}
    request = Request(**dict.fromkeys(Request.__dataclass_fields__) | {"headers": headers, "address": "127.0.0.1"})
    assert proxies.with_clients_address(request, list(map(ipaddress.ip_network, trusted))).address == address


def test_the_daemon_outlives_a_hangup(console):
    os.kill(console.rig.local.daemon.process.pid, signal.SIGHUP)
    assert console.visitor().ask("GET", "/healthz").status == 200


def test_a_key_that_another_party_has_is_warned_of(console, participant):
    key = keys.armoured([console.rig.members[RETAILER].key.public])
    response = console.visitor(token="ada").api("POST", f"/parties/{OWN}/keys", {"key": key})
    assert (response.status, RETAILER in response.text) == (200, True)


def test_where_a_second_factor_is_required_a_login_can_only_set_one_up(box):
    local = box.hub("HUB-T", settings={"console.port": (port := free_port()), "console.require_totp": True})
    ebthub("operator", "add", "new", "--home", local.home, stdin="sesame\nsesame\n")
    box.start(local)
    (visitor := Visitor(port)).log_in("new")
    assert visitor.ask("GET", "/messages").getheader("Location").startswith("/account")
    assert visitor.ask("GET", "/account").status == 200
