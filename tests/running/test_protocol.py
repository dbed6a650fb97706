"""Tables 1 and 2 of the Hub to Hub Protocol, and the limits, against a twistd process."""

import base64
import os
import socket
import ssl
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest

from ebthub.core.work import timetable
from ebthub.markets.ontario.peers import polls
from ebthub.sandbox.process import wait_for
from tests.support import wire
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, answer_to, bad_enrolment, document, reference_of
from tests.support.mail import mail_server
from tests.support.wire import Reply, login, post

LIMITS = {"limits.document_size": "8 MB", "limits.connections": 20, "limits.failed_logins": 5}


@pytest.fixture(scope="module")
def running(module_box, gpg):
    with mail_server() as smtp:
        local = module_box.hub("HUB-A", "Hub <A> & Co", smtp.settings | LIMITS)
        members = [module_box.subscriber(local, party) for party in (RETAILER, DISTRIBUTOR, "ER-SUSPENDED")]
        ebthub("subscriber", "suspend", "ER-SUSPENDED", "--home", local.home)
        password = module_box.peer(local, module_box.hub("HUB-B"))["HUB-B"]
        with local.hub.change() as tx:
            # It has answered once. Else an unknown recipient might be its, and would be waited for.
            timetable.note_success(tx, polls.routes_task("HUB-B"))
        local.start()
        peer = SimpleNamespace(id="HUB-B", user="HUB-B", password=password)
        yield Running(local, *members, peer, smtp, gpg)
        local.stop()
    assert "Traceback" not in local.log.read_text()


@pytest.fixture
def hub(running):
    yield running
    for member in (running.retailer, running.distributor):
        for doc_id in running.listed(member):
            post(running.local, login(member, "Download", doc_id=doc_id))


class Running:
    def __init__(self, local, retailer, distributor, suspended, peer, smtp, gpg):
        self.local, self.retailer, self.distributor, self.suspended = local, retailer, distributor, suspended
        self.peer, self.smtp, self.gpg, self.key = peer, smtp, gpg, local.public_keys()[0]

    def sealed(self, content, member=None):
        return self.gpg.seal(content, (member or self.retailer).key, self.key)

    def upload(self, sealed, member=None):
        return post(self.local, login(member or self.retailer, "Upload", ebt_document=sealed))

    def listed(self, member, **fields):
        return post(self.local, login(member, "Directory", **fields)).listed

    def arrival(self, member):
        return wait_for("mail", lambda: self.listed(member))[0]

    def collect(self, member):
        reply = post(self.local, login(member, "Download", doc_id=self.arrival(member)))
        return self.gpg.open(reply.body, member.key, self.key)


def test_upload_directory_and_download(hub):
    content = document()
    upload = hub.upload(hub.sealed(content)).xml.find("UPLOAD")
    assert upload.get("received").endswith("-05:00")
    doc_id = hub.arrival(hub.distributor)
    entry = post(hub.local, login(hub.distributor, "Directory")).xml.find("DIRECTORY/DOCUMENT")
    assert (entry.get("sender"), entry.get("type"), entry.get("received")) == (
        RETAILER,
        "PIPEDocument",
        upload.get("received"),
    )
    assert len(post(hub.local, login(hub.distributor, "Download", doc_id=doc_id)).body) == int(entry.get("size"))
    assert hub.listed(hub.distributor) == []

    again = post(hub.local, login(hub.distributor, "Download", doc_id=doc_id)).body
    assert hub.gpg.open(again, hub.distributor.key, hub.key) == content
    assert doc_id in hub.listed(hub.distributor, include="downloaded")
    hub.upload(hub.sealed(answer_to(reference_of(content)), hub.distributor), hub.distributor)
    wait_for("the closing", lambda: doc_id not in hub.listed(hub.distributor, include="downloaded"))
    answer = post(hub.local, login(hub.retailer, "Directory")).xml.find("DIRECTORY/DOCUMENT")
    assert (answer.get("sender"), answer.get("type")) == ("HUB-A", "PIPEFunctionalAcknowledgement")


def test_a_party_may_keep_documents_listed_until_it_acknowledges(hub):
    ebthub("subscriber", "edit", DISTRIBUTOR, "--keep-listed", "--home", hub.local.home)
    before = hub.listed(hub.distributor)
    hub.upload(hub.sealed(document()))
    (doc_id,) = wait_for("mail", lambda: set(hub.listed(hub.distributor)) - set(before))
    post(hub.local, login(hub.distributor, "Download", doc_id=doc_id))
    assert doc_id in hub.listed(hub.distributor)
    ebthub("subscriber", "edit", DISTRIBUTOR, "--no-keep-listed", "--home", hub.local.home)
    assert doc_id not in hub.listed(hub.distributor)


def test_route_info_is_for_hubs_and_uploading_for_subscribers(hub):
    routes = post(hub.local, login(hub.peer, "RouteInfo")).xml.find("ROUTEINFO")
    assert dict(routes[0].attrib) == {"name": "Hub <A> & Co", "identifier": "HUB-A"}
    listed = {each.get("oeblicense"): each.get("status") for each in routes[1:]}
    assert listed == {RETAILER: "good", DISTRIBUTOR: "good", "ER-SUSPENDED": "suspended"}
    assert post(hub.local, login(hub.retailer, "RouteInfo")).status == 403
    assert hub.upload(hub.sealed(document()), hub.peer).status == 403
    assert post(hub.local, login(hub.suspended, "Directory")).status == 200


def test_a_403_never_says_which_credential_was_wrong(hub):
    fields = login(hub.retailer, "Directory")
    replies = [
        post(hub.local, fields | {name: "wrong"}, "127.0.0.9") for name in ("sender", "user_id", "user_password")
    ]
    assert len({(reply.status, reply.error) for reply in replies}) == 1
    assert replies[0].status == 403


def test_anothers_doc_id_is_as_unknown_as_any(hub):
    hub.upload(hub.sealed(document()))
    theirs = hub.arrival(hub.distributor)
    replies = [post(hub.local, login(hub.retailer, "Download", doc_id=each)) for each in (theirs, "../x' OR 1=1")]
    assert {(reply.status, reply.error) for reply in replies} == {(400, "There is no such doc_id in your mailbox.")}


@pytest.mark.parametrize(
    ("field", "value"), [("first_doc_id", "D1"), *(("age", each) for each in ("-1", "nan", "1e3", "9" * 10))]
)
def test_a_bad_account_of_a_first_upload_gets_400(hub, field, value):
    fields = {"first_doc_id": "20260101-0123456789abcdef", field: value}
    reply = post(hub.local, login(hub.retailer, "Upload", **fields, ebt_document=hub.sealed(document())))
    assert (reply.status, f"The field {field} must be" in reply.error) == (400, True)


def test_what_is_plainly_not_encrypted_gets_400(hub):
    signed = hub.gpg.seal(document(), hub.retailer.key, None)
    for content, cause in ((document(), "plain text"), (signed, "only signed"), (b"", "needs a document")):
        reply = hub.upload(content)
        assert (reply.status, cause in reply.error) == (400, True)


@pytest.mark.parametrize(
    ("options", "fields", "status"),
    [
        ({"line": "POST /elsewhere HTTP/1.1"}, {}, 404),
        ({}, {"request_type": "Delete"}, 400),
        ({}, {"request_type": "Download"}, 400),
        ({}, {"include": "everything"}, 400),
        ({}, {"sender": "x" * 2000}, 400),
        ({}, {"sender": "a\0b"}, 400),
        ({}, {"SENDER": "another"}, 400),
        ({"content_type": "text/plain"}, {}, 400),
        ({"content_type": "multipart/form-data; boundary=other"}, {}, 400),
        ({"further": f"X-Long: {'x' * 17_000}\r\n"}, {}, 400),
        ({"further": f"X-Long: {'x' * 400_000}\r\n"}, {}, 400),
        ({"line": "NONSENSE"}, {}, 400),
        ({"line": "GET /mailbox HTTP/1.1"}, {}, 501),
        ({"line": "BREW /mailbox HTTP/1.1"}, {}, 501),
        ({"line": "POST /mailbox HTTP/1.0"}, {}, 505),
        ({"line": "POST /mailbox HTTP/2.0"}, {}, 505),
        ({"line": "POST /mailbox HTTP/0.9"}, {}, 505),
    ],
    ids=lambda value: str(value)[:40],
)
def test_each_wrong_request_gets_its_status_and_a_cause(hub, options, fields, status):
    reply = post(hub.local, login(hub.retailer, "Directory") | fields, **options)
    assert (reply.status, bool(reply.error)) == (status, True)


def test_a_missing_credential_is_named(hub):
    assert (
        post(hub.local, {"sender": RETAILER, "request_type": "Directory"}).error
        == "The request lacks user_id, user_password."
    )


@pytest.mark.parametrize(
    "content", [document(bad_enrolment()), document(recipient="NOBODY"), document(sender="NOBODY")], ids=range(3)
)
def test_an_invalid_document_gets_200_and_then_a_docreject(hub, content):
    assert hub.upload(hub.sealed(content)).xml.find("UPLOAD") is not None
    answer = Answer(hub.collect(hub.retailer))
    assert (answer.status, answer.original) == ("DocReject", reference_of(content))


def test_table_2_gets_200_and_then_an_email(hub):
    good = hub.sealed(document())
    for sealed in (hub.sealed(b"<a><b></a>"), hub.sealed(document(), hub.distributor), good[:-40] + bytes(40)):
        doc_id = hub.upload(sealed).xml.find("UPLOAD").get("doc_id")
        wait_for("both mails", lambda doc_id=doc_id: len(hub.smtp.about(doc_id)) == 2)
        assert hub.smtp.about(doc_id) == ["er-2000-0001@localhost", "operator@localhost"]


def test_a_hand_written_client(hub):
    """LF line ends, any letter case, the document first, chunks, and the standard's own Content-Type."""
    fields = {"EBT_Document": hub.sealed(content := document())} | login(hub.retailer, "uPLOAD")
    body = wire.form({name.upper(): value for name, value in fields.items()}, b"\n")
    chunks = b"".join(b"%x\r\n%s\r\n" % (len(body[at : at + 99]), body[at : at + 99]) for at in range(0, len(body), 99))
    head = wire.head(None, content_type=wire.CONTENT_TYPE + "; ")
    assert wire.send(hub.local, head + chunks + b"0\r\n\r\n").status == 200
    assert hub.collect(hub.distributor) == content


def test_one_connection_serves_request_after_request(hub):
    with wire.connect(hub.local) as connection:
        for kind, status in (("Directory", 200), ("Nonsense", 400), ("Directory", 200)):
            body = wire.form(login(hub.retailer, kind))
            connection.sendall(wire.head(len(body), further="Expect: 100-continue\r\n"))
            assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
            connection.sendall(body)
            assert Reply(connection).status == status


def test_too_large_is_refused_on_the_header_or_as_it_comes(hub):
    assert wire.send(hub.local, wire.head(10**12)).status == 413
    body = wire.form(login(hub.retailer, "Upload", ebt_document=b"\x85" * (8 * 2**20 + 1)))
    for data in (wire.head(len(body)) + body, wire.head(None) + b"%x\r\n" % len(body) + body):
        assert "8,388,608 bytes" in wire.send(hub.local, data).error


def test_a_wrong_login_is_refused_before_the_document_is_sent(hub):
    body = wire.form(login(hub.retailer, "Upload", user_password="wrong", ebt_document=bytes(5_000_000)))
    assert wire.send(hub.local, wire.head(len(body)) + body[:2000], "127.0.0.8").status == 403
    assert wire.send(hub.local, wire.head(len(body)) + body, "127.0.0.8").status == 403


def test_guessing_is_stopped_at_its_address_and_locks_nobody_out(hub):
    fields = login(hub.retailer, "Directory")
    guesses = [post(hub.local, fields | {"user_password": str(number)}, "127.0.0.2") for number in range(6)]
    assert [reply.status for reply in guesses] == [403] * 5 + [429]
    assert int(guesses[-1].headers["Retry-After"]) > 0
    assert post(hub.local, fields, "127.0.0.2").status == 429
    assert (
        post(hub.local, fields).status
        == post(hub.local, login(hub.distributor, "Directory"), "127.0.0.2").status
        == 200
    )


def test_idle_connections_give_way_to_a_party(hub):
    with ExitStack() as stack:
        idle = [stack.enter_context(wire.connect(hub.local)) for _ in range(30)]
        assert post(hub.local, login(hub.retailer, "Directory")).status == 200
        assert "limit of 20 connections" in Reply(idle[0]).error


def test_a_download_that_breaks_off_stays_listed(hub):
    padding = b"<!--" + base64.b64encode(os.urandom(3_000_000)) + b"-->"
    hub.upload(hub.sealed(content := document() + padding))
    doc_id = hub.arrival(hub.distributor)
    with wire.connect(hub.local) as connection:
        body = wire.form(login(hub.distributor, "Download", doc_id=doc_id))
        connection.sendall(wire.head(len(body)) + body)
        assert connection.recv(12) == b"HTTP/1.1 200"
    assert hub.listed(hub.distributor) == [doc_id]
    assert hub.collect(hub.distributor) == content


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
def test_tls_1_2_is_the_oldest(hub):
    context = ssl.create_default_context(cafile=hub.local.certificate)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with wire.connect(hub.local, context=context) as connection:
        assert connection.version() == "TLSv1.2"
    context.set_ciphers("ALL:@SECLEVEL=0")
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        wire.connect(hub.local, context=context)


def test_nothing_secret_is_stored_or_logged(hub):
    hub.upload(hub.sealed(document(bad_enrolment())))
    hub.upload(b"\x01\x02" + document())
    hub.collect(hub.retailer)
    files = [hub.local.log, *(path for path in hub.local.home.rglob("*") if path.is_file())]
    everything = b"".join(path.read_bytes() for path in files)
    everything += b"".join(message.as_bytes() for _, message in hub.smtp.received)
    for secret in ("Sample Consumer", "0012345678", "2026-02-30", hub.retailer.password, hub.peer.password):
        assert secret.encode() not in everything


def test_time_outs_and_the_rate_limit(box):
    local = box.hub("HUB-T", settings={"limits.idle_timeout": 1, "limits.requests_per_minute": 3})
    member = box.subscriber(local, RETAILER)
    local.start()
    with (
        wire.connect(local) as silent,
        wire.connect(local) as half_a_head,
        wire.connect(local) as half_a_body,
        socket.create_connection(("127.0.0.1", local.hub.settings.listen.port), 30) as no_handshake,
    ):
        half_a_head.sendall(b"POST /mail")
        half_a_body.sendall(wire.head(500) + b"--EBTpart\r\n")
        assert [Reply(each).status for each in (silent, half_a_head, half_a_body)] == [408] * 3
        with suppress(ConnectionResetError):
            assert no_handshake.recv(1) == b""
    assert [post(local, login(member, "Directory")).status for _ in range(4)] == [200, 200, 200, 429]


def test_empty_lines_before_a_request_are_ignored_and_a_misspelt_header_is_named(hub):
    body = wire.form(login(hub.retailer, "Directory"))
    request = wire.head(len(body)) + body
    with wire.connect(hub.local) as connection:
        for data in (b"\r\n" + request + b"\r\n", b"\n\r\n" + request, request):
            connection.sendall(data)
            assert Reply(connection).status == 200
    assert '"Content Length"' in wire.send(hub.local, request.replace(b"Content-Length", b"Content Length")).error
    assert "Content-Encoding" in wire.send(hub.local, wire.head(0, further="Content-Encoding: gzip\r\n")).error


def test_a_request_with_a_length_and_chunks_is_the_last_on_its_connection(hub):
    body = wire.form(login(hub.retailer, "Directory"))
    with wire.connect(hub.local) as connection:
        head = wire.head(None, further="Content-Length: 3\r\n")
        connection.sendall(head + b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body) + wire.head(len(body)) + body)
        reply = Reply(connection)
        assert (reply.status, reply.headers["Connection"], connection.recv(1)) == (200, "close", b"")


def test_old_tls_is_off_until_it_is_set(hub, box):
    def connect(local):
        context = ssl.create_default_context(cafile=local.certificate)
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("ECDHE-ECDSA-AES128-SHA")
        wire.connect(local, context=context).close()

    with pytest.raises(ssl.SSLError):
        connect(hub.local)
    (lenient := box.hub("HUB-OLD", settings={"listen.old_tls": True})).start()
    connect(lenient)
