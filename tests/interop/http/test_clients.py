import functools
import itertools

import psutil
import pytest
from lxml import etree

from tests.interop.http.clients import CLIENTS, Post
from tests.interop.programs import run
from tests.interop.traffic import SIZES, settle, sized_document, sized_interchange
from tests.markets.naesb.files import OURS, THEIRS
from tests.markets.naesb.partner import Partner, said
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer
from tests.support.wire import login

# requests and fetch cannot wait for a 100, and give their login unasked.
MANNERS = [*itertools.product(CLIENTS, ["plain", "chunked"]), ("curl", "expect"), ("java", "expect")]
CHALLENGED = [("curl", "challenge"), ("java", "challenge")]


@pytest.fixture(scope="module")
def clients(live):
    return functools.cache(lambda name: CLIENTS[name](live.box, live.local.certificate))


@pytest.fixture(scope="module")
def partner(live):
    return Partner(live)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "relevé 一月 №1.gpg"


def request(live, party, request_type, **further):
    return Post(live.local.url(), login(live.members[party], request_type, **further))


def upload(live, file, content, manner, **further):
    file.write_bytes(live.gpg.seal(content, live.members[RETAILER].key, live.key, "--compress-algo=none"))
    return Post(live.local.url(), login(live.members[RETAILER], "Upload", **further), "ebt_document", file, manner)


def good(client, post):
    status, body = client.send(post)
    assert status == 200, body
    return body


def collected(live, client, party):
    listed = etree.fromstring(good(client, request(live, party, "Directory"))).xpath("//DOCUMENT/@doc_id")
    sealed = [good(client, request(live, party, "Download", doc_id=str(doc_id))) for doc_id in listed]
    return [live.gpg.open(each, live.members[party].key, live.key) for each in sealed]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("name", "manner"), MANNERS)
def test_upload_directory_and_download(live, clients, file, name, manner, size):
    client, content = clients(name), sized_document(size)
    good(client, upload(live, file, content, manner))
    settle(live)
    delivered, answers = collected(live, client, DISTRIBUTOR), collected(live, client, RETAILER)
    assert [Answer(each).status for each in answers] == ["Accept"]
    assert delivered == [content]


@pytest.mark.parametrize(("name", "manner"), MANNERS)
def test_a_wrong_password_is_heard_though_much_is_left_to_send(live, clients, file, name, manner):
    client = clients(name)
    status, body = client.send(upload(live, file, sized_document("large"), manner, user_password="wrong"))
    assert (status, etree.fromstring(body).findtext(".//STATUS_CODE")) == (403, "403")
    assert collected(live, client, RETAILER) == []


@pytest.mark.parametrize("name", ["requests", "java", "node"])
def test_a_connection_is_kept_alive(live, clients, name):
    client, port, seen = clients(name), live.hub.settings.listen.port, []
    for _ in range(4):
        good(client, request(live, RETAILER, "Directory"))
        connections = psutil.Process(client.pid).net_connections()
        seen.append({each.laddr for each in connections if each.status == "ESTABLISHED" and each.raddr.port == port})
    assert seen[0] and all(each == seen[0] for each in seen)


def test_curl_keeps_its_connection_alive(live, clients):
    words = [*clients("curl").arguments(request(live, RETAILER, "Directory"))]
    words += ["--write-out", "%{stderr}%{http_code} after %{num_connects}\n"]
    assert run("curl", *words, "--next", *words).stderr.splitlines() == [b"200 after 1", b"200 after 0"]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("name", "manner"), MANNERS + CHALLENGED)
def test_a_naesb_post(live, clients, partner, file, name, manner, size):
    content = sized_interchange(size, THEIRS, OURS)
    file.write_bytes(partner.sealed(content, "--compress-algo=none"))
    fields = {"from": THEIRS, "to": OURS, "version": "1.6", "receipt-disposition-to": THEIRS}
    fields |= {"receipt-report-type": "gisb-acknowledgement-receipt", "input-format": "X12"}
    receipt = good(
        clients(name), Post(live.local.url("/naesb/inbound"), fields, "input-data", file, manner, "them:sesame")
    )
    assert said(receipt)["request-status"] == "ok"
    settle(live)
    assert live.collect(RETAILER, "naesb") == [content]
