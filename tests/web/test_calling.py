"""The hub and the spoke as clients of servers that are not ours."""

import datetime
import gzip
import ipaddress
import socket
import ssl
import threading
from contextlib import contextmanager, suppress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7
from twisted.internet.selectreactor import SelectReactor

from ebthub.basics import trust
from ebthub.client import Mailbox, Unreachable
from ebthub.core.node import run_on
from ebthub.web.caller import BadAnswer, Caller, NoAnswer
from tests.support.peer import response

BODY = response('<DIRECTORY/><UPLOAD doc_id="1"/>')
WHOLE = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(BODY), BODY)


def issue(name, issuer=None, address=None, days=1):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    above, signer = (issuer[0].subject, issuer[1]) if issuer else (subject, key)
    built = x509.CertificateBuilder(above, subject, key.public_key(), x509.random_serial_number())
    built = built.not_valid_before(now - datetime.timedelta(9)).not_valid_after(now + datetime.timedelta(days))
    built = built.add_extension(x509.BasicConstraints(not address, None), True)
    if address:
        built = built.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))]), False)
    return built.sign(signer, hashes.SHA256()), key


ROOT = issue("Root")
MIDDLE = issue("Middle", ROOT)
LEAF = issue("Leaf", MIDDLE, "127.0.0.1")


def pem(issued):
    return issued[0].public_bytes(Encoding.PEM).decode()


@contextmanager
def server(tmp_path, *answers, leaf=LEAF):
    """Gives each connection these answers in turn, and closes it. None: read the request, and close."""
    private = leaf[1].private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "server.pem").write_text(pem(leaf) + pem(MIDDLE) + private.decode())
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "server.pem")
    heard = []

    def serve(plain):
        with suppress(OSError), context.wrap_socket(plain, server_side=True) as secure, secure.makefile("rb") as lines:
            for answer in answers:
                head = b"".join(iter(lambda: lines.readline() or b"\r\n", b"\r\n"))
                if not head:
                    return
                heard.append(lines.read(int(head.partition(b"Content-Length:")[2].split()[0])))
                secure.sendall(answer or b"")

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=serve, args=(listening.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listening:
        threading.Thread(target=accept, daemon=True).start()
        yield f"https://127.0.0.1:{listening.getsockname()[1]}/mailbox", heard
        listening.shutdown(socket.SHUT_RDWR)


def call(url, times=1, ca=ROOT, **options):
    reactor = SelectReactor()

    async def ask():
        with Caller(reactor, pem(ca)) as caller:
            return [
                (await caller.request("POST", url, {}, b"x", within=20, limit=999, **options)).body
                for _ in range(times)
            ]

    return run_on(reactor, ask)


def spoke(url, tmp_path, ca=ROOT):
    (tmp_path / "ca.pem").write_text(pem(ca))
    return Mailbox(url, "me", "me", "secret", ca=tmp_path / "ca.pem", timeout=20)


@pytest.mark.parametrize(
    "answers",
    [[WHOLE], [WHOLE.replace(b"1.1", b"1.0")], [b"HTTP/1.0 200 OK\r\n\r\n" + BODY], [WHOLE, WHOLE]],
    ids=["closes unannounced", "HTTP/1.0", "no length", "short keep-alive"],
)
def test_a_server_that_closes_gets_each_request_once_on_a_new_connection(tmp_path, answers):
    with server(tmp_path, *answers) as (url, heard), spoke(url, tmp_path) as mailbox:
        assert call(url, 5) == call(url, 5, repeatable=True) == [BODY] * 5
        assert [mailbox.upload(b"x").doc_id for _ in range(5)] == ["1"] * 5
        assert len(heard) == 15


def test_a_request_that_may_have_arrived_is_not_repeated(tmp_path):
    with server(tmp_path, None) as (url, heard), pytest.raises(NoAnswer, match="broke off"):
        call(url, repeatable=True)
    assert heard == [b"x"]


@pytest.mark.parametrize(
    "answer",
    [
        WHOLE.replace(b"Content-Length", b"Content Length"),
        WHOLE.replace(b"Content-Length", b"Content Type: text/XML\r\nContent-Length "),
        WHOLE.replace(b"\r\n", b"\n"),
        b"HTTP/1.1 100 Continue\r\n\r\n" + WHOLE,
        WHOLE.replace(b" OK", b""),
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY),
    ],
)
def test_answers_as_hand_written_servers_spell_them(tmp_path, answer):
    with server(tmp_path, answer, None) as (url, _), spoke(url, tmp_path) as mailbox:
        assert (call(url), mailbox.directory()) == ([BODY], [])


def test_an_answer_that_cannot_be_read_gets_its_true_cause(tmp_path):
    packed = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n"
    with server(tmp_path, packed + gzip.compress(BODY)) as (url, _):
        assert call(url) == [BODY]
    for answer, error, cause in [
        (packed + gzip.compress(bytes(10**6)), BadAnswer, "over the limit"),
        (b"220 mail server ready\r\n", BadAnswer, "not HTTP"),
        (WHOLE.replace(b"Length: ", b"Length: about "), BadAnswer, "Content-Length"),
        (WHOLE[:-5], NoAnswer, "broke off"),
    ]:
        with server(tmp_path, answer) as (url, _), pytest.raises(error, match=cause):
            call(url)


@pytest.mark.parametrize("anchor", [ROOT, MIDDLE, LEAF], ids=["root", "intermediate", "its own"])
def test_any_certificate_given_is_an_anchor(tmp_path, anchor):
    with server(tmp_path, WHOLE) as (url, _), spoke(url, tmp_path, anchor) as mailbox:
        assert (call(url, ca=anchor), mailbox.directory()) == ([BODY], [])


def test_an_anchor_does_not_excuse_a_wrong_name_an_expiry_or_a_sibling(tmp_path):
    elsewhere, old = issue("Leaf", MIDDLE, "127.0.0.2"), issue("Leaf", MIDDLE, "127.0.0.1", days=-1)
    sibling = issue("Leaf", MIDDLE, "127.0.0.1")
    for leaf, anchor, cause in [(elsewhere, elsewhere, "another name"), (old, old, "expired"), (sibling, LEAF, "--ca")]:
        with server(tmp_path, WHOLE, leaf=leaf) as (url, heard), spoke(url, tmp_path, anchor) as mailbox:
            with pytest.raises(BadAnswer, match=f"not trusted.*{cause}"):
                call(url, ca=anchor)
            with pytest.raises(Unreachable, match="not trusted"):
                mailbox.directory()
        assert heard == []


@pytest.mark.parametrize("encoding", [Encoding.PEM, Encoding.DER])
def test_a_chain_as_windows_exports_it(tmp_path, encoding):
    (tmp_path / "chain.p7b").write_bytes(pkcs7.serialize_certificates([MIDDLE[0]], encoding))
    assert trust.read_certificates(tmp_path / "chain.p7b") == pem(MIDDLE)
