"""A program written against what a release offered keeps working."""

import json
import re
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

from ebthub.sandbox.process import free_port
from tests.releases import interface
from tests.support.commands import ebthub

RECORDS = sorted(Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RECORDS, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


class Visitor:
    """A viewer, so that a POST finds its route and is then refused."""

    def __init__(self, port, home):
        self.port, self.headers = port, {}
        ebthub("operator", "add", "viewer", "--home", home, stdin="a throwaway password\n" * 2)
        self.headers["Authorization"] = "Bearer " + ebthub("operator", "token", "viewer", "--home", home).stdout.strip()
        link = urlsplit(ebthub("operator", "link", "viewer", "--home", home).stdout.strip())
        self.headers["Cookie"] = self.ask("GET", f"{link.path}?{link.query}")[0].headers["Set-Cookie"].split(";")[0]
        self.form = urlencode({"csrf": re.search(r'name="csrf" value="(.*?)"', self.ask("GET", "/")[1])[1]})

    def ask(self, method, path):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, self.form if method == "POST" else None, self.headers)
            answer = connection.getresponse()
            return answer, answer.read().decode()
        finally:
            connection.close()

    def finds(self, route):
        method, path = re.sub(r"\{\w+\}", "1", route).split()
        status = self.ask(method, path)[0].status
        if (method, status) == ("GET", 404):
            # There may just be no thing of that name. Only a known address objects to the method.
            return self.ask("POST", path)[0].status == 405
        return status not in (404, 405) and status < 500


@pytest.fixture(scope="module")
def console(module_box):
    hub = module_box.hub("HUB-A", settings={"console.port": (port := free_port())})
    hub.start()
    return port, hub.home


def test_there_is_a_release_to_hold_to():
    assert RECORDS


def test_commands_take_what_they_took(released):
    assert list(interface.losses(released["commands"], interface.commands(), interface.of_command)) == []


def test_settings_keep_their_names_and_defaults(released):
    now = interface.settings()
    assert list(interface.losses(released["settings"], now)) == []
    assert [name for name in now.keys() - released["settings"].keys() if now[name] == "(required)"] == []


def test_functions_and_classes_can_be_called_as_they_were(released):
    assert list(interface.losses(released["python"], interface.python(), interface.of_python)) == []


def test_metrics_keep_their_names_and_types(released, console):
    assert list(interface.losses(released["metrics"], interface.metrics(f"http://127.0.0.1:{console[0]}"))) == []


def test_routes_are_still_answered(console):
    visitor = Visitor(*console)
    routes = {route for path in RECORDS for route in json.loads(path.read_text())["routes"]}
    never = ["GET /nothing/{id}", "POST /nothing", "POST /audit", "GET /api/v1/nothing", "POST /api/v1/audit"]
    # Logging out comes last, since afterwards every address leads to the login page.
    tried = [*sorted(routes - {"POST /logout"}), *never, "POST /logout"]
    assert [route for route in tried if not visitor.finds(route)] == never
    assert visitor.ask("GET", "/")[0].status == 303


@pytest.mark.parametrize(
    ("now", "is_loss"),
    [
        ({"--form": {"choices": ["a", "b", "c"], "default": "a"}, "--new": {}}, False),
        ({}, True),
        ({"--form": {"choices": ["a"], "default": "a"}}, True),
        ({"--form": {"choices": ["a", "b"], "default": "b"}}, True),
        ({"--form": {"choices": ["a", "b"], "default": "a"}, "--new": {"required": True}}, True),
    ],
)
def test_an_addition_to_a_command_is_told_from_a_loss(now, is_loss):
    assert any(interface.of_command({"--form": {"choices": ["a", "b"], "default": "a"}}, now)) == is_loss
