"""XOAUTH2, against our own stand-ins for the token server and the mail server's login."""

import base64
import json
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest

from ebthub import config
from ebthub.basics.errors import HubError
from ebthub.core.alerts import outbox
from ebthub.core.alerts import smtp as sending
from ebthub.core.alerts.mailer import Mailer
from ebthub.core.node import run_once
from ebthub.sandbox.process import wait_for
from ebthub.web import tls
from tests.support.commands import ebthub
from tests.support.mail import mail_server
from tests.support.peer import asking_for_a_pause, tls_server
from tests.support.rig import Rig

SECRET = "s3cret &+=~"


@pytest.fixture
def service(box, gpg, tmp_path):
    """Issues tokens, and takes mail for the newest."""
    tls.write_self_signed(*(files := (tmp_path / "mail.pem", tmp_path / "mail.key")), "mail")
    (secret := tmp_path / "secret").write_text(f"{SECRET} \r\n \r\n")
    mail = box.closing.enter_context(mail_server(certificate=files, login=(b"hub@localhost", b"not retired")))
    made = SimpleNamespace(mail=mail, asked=[], answer=None, padding="x" * 600, files=files, secret=secret)

    def issue(request, body):
        made.asked.append((parse_qs(body.decode()), request.headers["Authorization"]))
        if made.answer == "pause":
            return asking_for_a_pause(request, 1000)
        mail.token = f"token-{len(made.asked)}-{made.padding}"
        return (
            made.answer
            or json.dumps({"access_token": mail.token, "token_type": "Bearer", "expires_in": "3599"}).encode()
        )

    def new_rig(**further):
        given = {
            "user": "hub@localhost",
            "ca_file": str(files[0]),
            "token_ca_file": str(files[0]),
            "scope": "mail/.default",
        }
        given |= {"token_url": f"{url}/token", "client_id": "the id", "client_secret_file": str(secret), **further}
        return Rig(box, gpg, mail.settings | {f"smtp.{name}": value for name, value in given.items()}, members=())

    url, made.new_rig = box.closing.enter_context(tls_server(files, issue)), new_rig
    return made


def send(rig, *steps):
    """One mail after each step, which is given the node. Returns the errors that were left after each."""

    async def work(node):
        mailer, errors = Mailer(node), []
        for step in steps:
            step(node)
            rig.time += 900
            rig.change(outbox.queue, "operator@localhost", "Subject", "Hello")
            for failing in (True, False):
                await mailer.send(failing=failing)
            errors.append(rig.read(outbox.an_error))
        return errors

    return run_once(rig.hub, work)


def nothing(_node):
    pass


@pytest.mark.parametrize("padding", ["", "x" * 600], ids=["in the command", "on a line of its own"])
def test_one_token_serves_until_it_is_due_for_renewal(service, padding):
    def near_its_end(node):
        clock = node.reactor.seconds
        node.reactor.seconds = lambda: clock() + 3000

    service.padding = padding
    assert send(service.new_rig(), nothing, nothing, near_its_end, nothing) == [None] * 4
    wanted = {
        "grant_type": "client_credentials",
        "scope": "mail/.default",
        "client_id": "the id",
        "client_secret": SECRET,
    }
    assert service.asked == [({name: [value] for name, value in wanted.items()}, None)] * 2
    assert len(service.mail.received) == 4


def test_a_token_that_is_refused_is_replaced(service):
    def revoke(_node):
        service.mail.token = "revoked"

    first, refused, last = send(service.new_rig(), nothing, revoke, nothing)
    assert (first, last, len(service.asked), len(service.mail.received)) == (None, None, 2, 3)
    assert "refuses our login: 535" in refused and "token-1" not in refused


def test_the_old_token_serves_while_the_token_server_asks_for_a_pause(service):
    def after(seconds, answer="pause"):
        def step(node):
            clock, service.answer = node.reactor.seconds, answer
            node.reactor.seconds = lambda: clock() + seconds

        return step

    errors = send(service.new_rig(), nothing, after(3000), after(100), after(600), after(400, None))
    assert errors == [None, None, None, "smtp.token_url: it answered 429", None]
    assert len(service.asked) == 3


def test_the_secret_can_go_in_a_basic_login(service):
    assert send(service.new_rig(client_auth="basic"), nothing) == [None]
    ((fields, login),) = service.asked
    assert ("client_secret" in fields, base64.b64decode(login[6:])) == (False, b"the+id:s3cret+%26%2B%3D~")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (
            (401, json.dumps({"error": "invalid_client", "error_description": f"not {SECRET}"}).encode()),
            "401 invalid_client",
        ),
        ((503, b"<html/>"), "it answered 503"),
        (b"[]", "holds no access token"),
        (b'{"access_token": "a\\r\\nQUIT"}', "holds no access token"),
        (b'{"access_token": "a", "token_type": "mac"}', "not a bearer token"),
    ],
    ids=range(5),
)
def test_mail_waits_while_no_token_can_be_had(service, answer, cause):
    service.answer = answer
    rig = service.new_rig()
    (error,) = send(rig, nothing)
    assert error.startswith("smtp.token_url: ") and cause in error and SECRET not in error
    assert cause in ebthub("doctor", "--home", rig.local.home, code=1).stdout
    service.answer = None
    assert (send(rig, nothing), len(service.mail.received)) == ([None], 2)


def test_the_daemon_and_doctor_log_in_and_keep_the_token_to_themselves(service):
    rig = service.new_rig()
    assert "the server accepts us" in ebthub("doctor", "--home", rig.local.home).stdout
    rig.change(outbox.queue, "operator@localhost", "Subject", "Hello")
    rig.local.start()
    wait_for("the mail", lambda: service.mail.received)
    kept = b"".join(path.read_bytes() for path in (rig.local.log, *rig.local.home.glob("ebthub.db*")))
    assert b"token-" not in kept and SECRET.encode() not in kept


def test_a_refused_password_points_to_tokens(service, box, gpg):
    login = {"smtp.user": "hub", "smtp.password_file": str(service.secret), "smtp.ca_file": str(service.files[0])}
    with pytest.raises(HubError, match=r"refuses our login.*set smtp.token_url"):
        sending.try_out(Rig(box, gpg, service.mail.settings | login, members=()).hub)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"client_id": ""}, "go together"),
        ({"password_file": "password"}, "not both"),
        ({"token_url": "http://127.0.0.1/token"}, "must be like https"),
        ({"starttls": False}, "in clear"),
    ],
)
def test_a_login_by_token_must_be_whole_and_private(change, cause):
    given = {"user": "hub", "token_url": "https://127.0.0.1/token", "client_id": "id", "client_secret_file": "secret"}
    with pytest.raises(HubError, match=cause):
        config.validated(config.Smtp, given | change, "smtp")
