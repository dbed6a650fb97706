"""The console behind a real nginx, set up by the example in etc."""

import html
import re
from types import SimpleNamespace
from urllib.parse import urljoin

import pytest
import requests
from requests.adapters import HTTPAdapter

from ebthub.sandbox.process import free_port, wait_for
from tests.interop.programs import nginx
from tests.support.commands import ebthub
from tests.support.documents import ROOT

# Another loopback address than nginx's own, so that the hub's record tells the two apart.
CLIENT = "127.0.0.7"


class FromClient(HTTPAdapter):
    def init_poolmanager(self, *args, **options):
        super().init_poolmanager(*args, source_address=(CLIENT, 0), **options)


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def hub_settings(port):
    return {
        "console.port": free_port(),
        "console.url": f"https://127.0.0.1:{port}/hub/",
        "console.trusted_proxies": ["127.0.0.1"],
    }


@pytest.fixture(scope="module")
def proxy(live, port, tmp_path_factory):
    folder, console, home = tmp_path_factory.mktemp("nginx"), live.hub.settings.console, live.local.home
    example = (ROOT / "etc" / "nginx-console.conf").read_text()
    here = {":443": f":{port}", ":8080": f":{console.port}", "/etc/ssl/ebthub": home / "tls", "/var/log/nginx": folder}
    example = re.sub("|".join(here), lambda found: str(here[found[0]]), example)
    ebthub("operator", "add", "ada", "--role", "administrator", "--home", home, stdin="sesame\nsesame\n")
    with nginx(folder, example, port):
        yield SimpleNamespace(url=console.url, home=home, log=folder / "ebthub-console.log")


@pytest.fixture
def client(proxy):
    with requests.Session() as session:
        session.trust_env, session.verify = False, str(proxy.home / "tls" / "cert.pem")
        session.mount("https://", FromClient())
        yield session


def addresses(page, attribute="href"):
    return [urljoin(page.url, html.unescape(each)) for each in re.findall(rf' {attribute}="([^"]*)"', page.text)]


def submit(client, page, ending, **fields):
    (action,) = (each for each in addresses(page, "action") if each.endswith(ending))
    hidden = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text))
    return client.post(action, hidden | fields, timeout=30)


def log_in(client, url):
    return submit(client, client.get(url, timeout=30), "/login", name="ada", password="sesame")


def test_a_login_leads_back_to_the_page_and_every_link_stays_under_the_path(proxy, client):
    page = log_in(client, f"{proxy.url}parties")
    assert (page.status_code, page.url) == (200, f"{proxy.url}parties")
    assert [(cookie.path, cookie.secure) for cookie in client.cookies] == [("/hub/", True)]
    links = addresses(page)
    assert f"{proxy.url}style.css" in links
    for link in links:
        assert link.startswith(proxy.url)
        assert client.get(link, timeout=30).status_code == 200, link


def test_a_form_redirects_under_the_path_for_a_party_with_a_slash_in_its_id(live, proxy, client):
    live.box.subscriber(live.local, "ER/1", email="slash@localhost")
    page = submit(client, log_in(client, f"{proxy.url}parties/ER%2F1"), "/suspend")
    assert page.url == f"{proxy.url}parties/ER%2F1"
    assert "ER/1 is suspended" in page.text


def test_the_hub_records_the_clients_address_and_not_one_that_it_claims(proxy, client):
    client.headers["X-Forwarded-For"] = "127.0.0.9"
    log_in(client, proxy.url)
    seen = wait_for(
        "the login to be noted",
        lambda: re.search(r"Last login</dt><dd>[^<]*, from ([\d.]+)", client.get(f"{proxy.url}account").text),
    )
    assert seen[1] == CLIENT


def test_a_one_time_link_works_and_its_ticket_is_not_in_the_access_log(proxy, client):
    link = re.search(r"https://\S+", ebthub("operator", "link", "ada", "--home", proxy.home).stdout)[0]
    page = client.get(link, timeout=30)
    assert page.url == proxy.url
    assert "<h1>Overview</h1>" in page.text
    wait_for("nginx to log it", lambda: "/hub/login/once" in proxy.log.read_text())
    assert link.partition("ticket=")[2] not in proxy.log.read_text()


def test_the_metrics_are_not_offered(proxy, client):
    assert [client.get(proxy.url + path, timeout=30).status_code for path in ("healthz", "metrics")] == [200, 404]
