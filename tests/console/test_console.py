import csv
import io
import json
import re
import ssl
import subprocess
import sys
import urllib.request
import zipfile
from datetime import UTC, datetime

import jsonschema
import pytest
import yaml
from lxml import html
from prometheus_client.parser import text_string_to_metric_families

from ebthub.basics import spreadsheets
from ebthub.basics.stamps import MINUTE
from ebthub.config import Console
from ebthub.console import api, pages
from ebthub.console.operations import messages, records
from ebthub.core import audit
from ebthub.core.parties import operators
from ebthub.core.parties.operators import Rank, Ticket
from ebthub.pgp import keys
from ebthub.sandbox.process import free_port
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, ROOT, document

DESCRIPTION = json.loads(api.description())
GETS, POSTS = ([route.path for route in pages.ROUTES if route.method == method] for method in ("GET", "POST"))
FOR_ANYONE = {"/history", "/check", *(path for path in POSTS if path.startswith("/account/"))}


def last_by(console, actor):
    return next((entry.action, entry.subject) for entry in console.rig.read(audit.latest, 200) if entry.actor == actor)


def test_nothing_is_shown_or_done_without_a_login(console):
    stranger, guesser = console.visitor(), console.visitor(token="guess")
    for route in pages.ROUTES:
        response = stranger.ask(route.method, console.filled(route.path))
        assert (response.status, response.getheader("Location")[:6]) == (303, "/login")
    for route in api.ROUTES:
        assert guesser.api(route.method, console.filled(route.path)).status == 401
    assert console.visitor("ada").api("GET", "/status").status == 401


def test_every_page_escapes_partners_text_and_needs_nothing_from_elsewhere(console):
    visitor = console.visitor("vic")
    for path in [
        *map(console.filled, GETS),
        "/parties/ER%2F%3Cb%3E",
        "/messages?party=%22%3E%3Cimg%20src%3Dx%3E",
        "/alerts?all=true",
    ]:
        response = visitor.ask("GET", path)
        assert response.status == 200, path
        assert "default-src 'none'" in response.getheader("Content-Security-Policy")
        if not path.endswith((".csv", ".txt", "/access-sheet")):
            page = html.fromstring(response.body)
            assert page.xpath("//img | //script | //b | //*[@style]") == []
            assert all(link.startswith(("/", "#")) for link in page.xpath("//@href | //@action"))
            assert set(page.xpath("//form[@method='post']/@action")) <= {"/logout", *FOR_ANYONE}


def test_a_form_needs_an_administrator_and_that_sessions_token(console):
    viewer, administrator, viewers_token = console.visitor("vic"), console.visitor("ada"), console.visitor(token="vic")
    for path in map(console.filled, POSTS):
        assert path in FOR_ANYONE or viewer.post(path).status == viewers_token.api("POST", path).status == 403
        assert administrator.post(path, csrf="").status == administrator.post(path, csrf=viewer.csrf).status == 403
        assert (
            administrator.ask("POST", path, f"csrf={administrator.csrf}", **{"Sec-Fetch-Site": "same-site"}).status
            == 403
        )


def test_logging_in_and_out(console):
    visitor = console.visitor()
    assert visitor.post("/login", name="ada", password="sesame").status == 403
    visitor.ask("GET", "/login")
    before = visitor.cookie
    response = visitor.log_in("ada", next="//elsewhere.example/")
    assert (response.getheader("Location"), visitor.cookie != before) == ("/", True)
    assert "HttpOnly; SameSite" in response.getheader("Set-Cookie")
    assert visitor.cookie.split("=")[1].encode() not in b"".join(
        path.read_bytes() for path in console.rig.local.home.glob("*.db*")
    )
    visitor.post("/logout")
    assert visitor.ask("GET", "/").status == 303
    assert [visitor.log_in("nobody").status for _ in range(5)] == [403] * 4 + [429]


def test_a_link_works_once_and_a_removed_operator_is_out_at_once(console):
    ebthub("operator", "add", "temp", *console.home, stdin="x\nx\n")
    link = ebthub("operator", "link", "temp", *console.home).stdout.strip().removeprefix(console.url)
    first, second = console.visitor(), console.visitor()
    assert (first.ask("GET", link).status, second.ask("GET", link).status, first.ask("GET", "/").status) == (
        303,
        403,
        200,
    )
    ebthub("operator", "remove", "temp", *console.home)
    assert first.ask("GET", "/").status == 303


@pytest.mark.both_databases
def test_sessions_expire_when_idle_and_in_any_case(rig):
    rig.change(operators.add, "ada", Rank.VIEWER, "hash")
    busy, idle = (rig.change(operators.issue, "ada", Ticket.SESSION) for _ in range(2))
    assert rig.read(operators.check, busy, Ticket.TOKEN) is None
    for _ in range(35):
        rig.time += 20 * MINUTE
        assert rig.read(operators.check, busy, Ticket.SESSION)
        rig.change(operators.touch, busy)
    assert rig.read(operators.check, idle, Ticket.SESSION) is None
    rig.time += 20 * MINUTE
    assert rig.read(operators.check, busy, Ticket.SESSION) is None


def test_content_is_a_separate_audited_action(console):
    visitor, address = console.visitor("ada"), f"/messages/{console.message.doc_id}"
    assert "Sample Consumer" not in visitor.ask("GET", address).text
    assert "&lt;ConsumerName&gt;Sample Consumer" in visitor.post(f"{address}/content").text
    assert last_by(console, "console:ada") == ("content.viewed", console.message.doc_id)
    assert "verify.sh" in zipfile.ZipFile(io.BytesIO(visitor.post(f"{address}/evidence").body)).namelist()
    assert "Sample Consumer" in ebthub("archive", "show", console.message.doc_id, *console.home).stdout


def test_a_refused_form_comes_back_with_its_cause_and_without_its_password(console):
    fields = {
        "role": "subscriber",
        "id": "ER-9",
        "name": "Nine",
        "user": "u",
        "password": "hush",
        "email": "a@localhost",
    }
    response = console.visitor("ada").post("/parties", **fields, key="not a key")
    assert (response.status, "no OpenPGP public key".lower() in response.text.lower()) == (400, True)
    assert 'value="Nine"' in response.text and "hush" not in response.text


def test_the_export_is_safe_in_a_spreadsheet(console):
    body = console.visitor("vic").ask("GET", "/messages.csv?status=Accept&party=" + RETAILER).body
    references = [row["reference"] for row in csv.DictReader(io.StringIO(body.decode("utf-8-sig")))]
    assert f"'=cmd|{console.markup}" in references and "D-1" not in references
    row = dict.fromkeys(messages._EXPORTED, "\t@SUM(1)\r\n=2")
    assert spreadsheets.write(list(row), [row]).count(b'"\' @SUM(1)  =2"') == len(row)


def test_the_gateway_report_is_shown_and_exported(console):
    visitor = console.visitor("vic")
    day = datetime.fromtimestamp(console.rig.time, UTC).date()
    for path in ("/rgma", "/rgma/report.txt", "/rgma/report.csv"):
        text = visitor.ask("GET", f"{path}?date={day}").text
        assert "User File Delivered" in text and "Failed to Translate User File" in text
    assert visitor.ask("GET", "/rgma?date=soon").status == 400
    assert visitor.ask("GET", "/parties/GAS").status == 200


def test_the_pages_and_the_api_give_each_transaction_its_outcome(console):
    wanted, address = {"T-GOOD": "awaiting reply", "T-BAD": "invalid"}, f"/messages/{console.message.doc_id}"
    program = console.visitor(token="vic")
    traced = json.loads(program.api("GET", address).body)["transactions"]
    history = json.loads(program.api("POST", "/history", {"account": "0012345678"}).body)["timeline"]
    for listed in (traced, history):
        assert {each["reference"]: each["outcome"] for each in listed if each["reference"] in wanted} == wanted
    page = html.fromstring(console.visitor("vic").ask("GET", address).body)
    for reference, outcome in wanted.items():
        assert outcome in page.xpath(f"string(//tr[contains(., '{reference}')])")


def test_search_is_paged(console):
    for _ in range(messages.PAGE + 3):
        console.rig.accept(b"\x85 filler", DISTRIBUTOR)
    visitor = console.visitor("vic")
    first = html.fromstring(visitor.ask("GET", f"/messages?party={DISTRIBUTOR}").body)
    second = html.fromstring(visitor.ask("GET", first.xpath("//a[@rel='next']/@href")[0]).body)
    one, two = (page.xpath("//tbody//a/text()") for page in (first, second))
    assert (len(one), set(one) & set(two), "D-1" in two) == (messages.PAGE, set(), True)


def test_the_description_has_exactly_the_routes_and_every_answer_fits_it(console):
    described = {(method.upper(), path) for path, methods in DESCRIPTION["paths"].items() for method in methods}
    assert described == {(route.method, route.path) for route in api.ROUTES}
    visitor, key = console.visitor(token="ada"), keys.armoured([console.rig.box.make_key("new").public])
    party = {
        "role": "subscriber",
        "id": "ER-API",
        "name": "By API",
        "user": "u",
        "password": "p",
        "email": "a@localhost",
    }
    bodies = {"/parties": party | {"key": key}, "/parties/{id}/keys": {"key": key}}
    bodies |= {
        "/invitations": {"id": "ER-INVITED", "name": "Invited", "email": "a@localhost"},
        "/messages/{doc_id}/give-up": {"reason": "It is a trial"},
        "/history": {"account": "0012345678"},
        "/check": {"document": document().decode()},
        "/parties/{id}/edit": {"name": "Renamed"},
        "/parties/{id}/contact": {"email": "c@localhost"},
        "/parties/{id}/password": {"password": "another"},
        "/account/password": {"password": "sesame", "new_password": "sesame"},
        "/account/second-factor/confirm": {"code": "x"},
    }
    refusals = {"/messages/{doc_id}/release": "is not held", "/account/second-factor/confirm": "is wrong"}
    of_the_new = {"/parties/{id}/password", "/parties/{id}/keys/{fingerprint}/remove", "/parties/{id}/remove"}
    spare = console.rig.box.make_key("spare").public
    for route in api.ROUTES:
        operation = DESCRIPTION["paths"][route.path][route.method.lower()]
        body = bodies.get(route.path) if route.method == "POST" else None
        path = console.filled(route.path)
        if route.path in of_the_new:
            visitor.api("POST", "/parties/ER-API/keys", {"key": keys.armoured([spare])})
            path = route.path.format(id="ER-API", fingerprint=spare.fingerprint)
        response = visitor.api(route.method, path, body)
        if route.path in refusals:
            assert (response.status, refusals[route.path] in response.text) == (400, True)
            continue
        assert response.status == 200, (route.path, response.text)
        ((content_type, content),) = operation["responses"]["200"]["content"].items()
        assert response.getheader("Content-Type").startswith(content_type)
        if content_type == "application/json":
            jsonschema.validate(
                json.loads(response.body), content["schema"] | {"components": DESCRIPTION["components"]}
            )
        assert "requestBody" in operation or not body
    done = {entry.action for entry in console.rig.read(audit.latest, 500) if entry.actor == "api:ada"}
    assert done >= {"delivery.relisted", "content.viewed", "message.exported", "party.added", "party.suspended"}
    assert done >= {"party.resumed", "key.added", "peer.pulled", "routes.refreshed", "alert.acknowledged"}


def test_the_api_and_the_pages_offer_the_same_operations():
    on_pages = {
        each
        for route in pages.ROUTES
        for each in getattr(route.target, "operations", None) or [getattr(route.target, "action", None)]
    }
    assert {route.target for route in api.ROUTES} - on_pages == {records.certification}


def test_the_apis_errors_are_json(console):
    visitor = console.visitor(token="ada")
    for method, path, body, status in [
        ("GET", "/messages/nothing", None, 404),
        ("GET", "/messages?since=yesterday", None, 400),
        ("GET", "/messages?partty=ER", None, 400),
        ("GET", "/messages?market=nowhere", None, 400),
        ("GET", "/messages?party=%00", None, 400),
        ("GET", "/certifications/x", None, 400),
        ("DELETE", "/parties", None, 405),
        ("POST", "/parties", ["a list"], 400),
        ("POST", "/parties", {"id": "\ud800"}, 400),
        ("POST", f"/parties/{RETAILER}/pull", None, 404),
    ]:
        response = visitor.api(method, path, body)
        assert (response.status, bool(json.loads(response.body)["error"])) == (status, True), path


def test_health_and_metrics_need_no_login_and_tell_only_ids(console):
    visitor = console.visitor()
    assert visitor.ask("GET", "/healthz").status == 200
    text = visitor.ask("GET", "/metrics").text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert [each.value for each in samples if each.labels.get("verdict") == "PartialAccept"] == [1]
    assert not any(private in text for private in ("onerror", "localhost", "D-1", "user-"))
    rules = yaml.safe_load((ROOT / "etc" / "prometheus-alerts.yml").read_text())["groups"][0]["rules"]
    used = {name for rule in rules for name in re.findall(r"ebthub_\w+", rule["expr"])}
    assert len(used) > 8 and all(f"# TYPE {name} " in text for name in used)


def test_an_exposed_console_is_always_tls_and_logs_can_be_json(box):
    assert Console(host="0.0.0.0").uses_tls and not Console().uses_tls
    local = box.hub("HUB-T", settings={"console.port": (port := free_port()), "console.tls": True})
    spoke = box.spoke(box.subscriber(local, RETAILER))
    command = [sys.executable, "-m", "ebthub", "serve", "--log-json", "--home", local.home]
    daemon = box.closing.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    box.closing.callback(daemon.terminate)
    lines = map(json.loads, daemon.stdout)
    assert any(line.get("url", "").endswith(str(port)) for line in lines)
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}),
        urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=local.certificate)),
    )
    with opener.open(f"https://127.0.0.1:{port}/login") as response:
        assert "; Secure" in response.headers["Set-Cookie"] and b"no operator yet" in response.read()
    doc_id = spoke.send(document()).doc_id
    assert next(line for line in lines if line.get("result"))["doc_id"] == doc_id
