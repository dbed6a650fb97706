"""RFC 9110 and 9112, for the hub's client and the spoke's alike."""

import gzip
import io
import random
import socket
import ssl
import threading
import tracemalloc
import zlib
from contextlib import contextmanager
from email.utils import formatdate
from types import SimpleNamespace

import pytest
from twisted.internet.selectreactor import SelectReactor

from ebthub import config
from ebthub.basics import proxies
from ebthub.basics.errors import HubError
from ebthub.client import Mailbox, Refused
from ebthub.core.node import run_on
from ebthub.sandbox.process import wait_for
from ebthub.web import responses, tls
from ebthub.web.bodies import Body
from ebthub.web.caller import BadAnswer, Caller, NoAnswer
from tests.support import tcp
from tests.support.peer import response

OK = b"HTTP/1.1 200 OK\r\n"
NOISE = random.Random(1).randbytes(70_000)
LIMIT = 2**20


def framed(body, headers=b"", status=OK):
    return b"%s%sContent-Length: %d\r\n\r\n%s" % (status, headers, len(body), body)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    tls.write_self_signed(folder / "cert.pem", folder / "key.pem", "server")
    return folder / "cert.pem", folder / "key.pem"


@pytest.fixture(scope="module")
def sealed(gpg, key_maker):
    key = key_maker()("party")
    return SimpleNamespace(binary=gpg.seal(NOISE, key, key.public), armoured=gpg.seal(NOISE, key, key.public, "-a"))


@contextmanager
def serving(files, answer, ending="hold", *, reads_body=True, host="127.0.0.1", ciphers=None):
    """The connection then ends by "goodbye", which is TLS's close_notify, by "close" or by "reset". Or it is held."""
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*files)
    if ciphers:
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(ciphers)
    heads, sizes, over = [], [], threading.Event()

    def serve(plain):
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with context.wrap_socket(plain, server_side=True) as secure:
            with secure.makefile("rb") as lines:
                heads.append(head := b"".join(iter(lambda: lines.readline() or b"\r\n", b"\r\n")))
                length = int(head.partition(b"Content-Length:")[2].split()[0])
                if reads_body == "later":
                    secure.sendall(answer)
                sizes.append(len(lines.read(length if reads_body else 0)))
            secure.sendall(b"" if reads_body == "later" else answer)
            {"goodbye": secure.unwrap, "reset": lambda: tcp.reset(secure), "hold": over.wait}.get(ending, int)()

    with tcp.listening(serve, host) as port:
        name = f"[{host}]" if ":" in host else host
        yield SimpleNamespace(url=f"https://{name}:{port}/mailbox", ca=files[0], heads=heads, sizes=sizes)
        over.set()


def by_the_hub(server, body=b"x", within=30, **options):
    async def ask():
        with Caller(reactor, server.ca.read_text(), **options) as caller:
            return await caller.request("POST", server.url, {}, body, within=within, limit=LIMIT, into=into)

    reactor, into = SelectReactor(), io.BytesIO()
    answer = run_on(reactor, ask)
    if answer.status != 200:
        raise Refused(answer.status, answer.body.decode())
    return into.getvalue()


def by_the_spoke(server, body=None, within=30):
    with Mailbox(server.url, "me", "me", "secret", ca=server.ca, timeout=within, size_limit=LIMIT) as mailbox:
        return mailbox.upload(body) if body else mailbox.download("1")


both = pytest.mark.parametrize("fetch", [by_the_hub, by_the_spoke])


@both
@pytest.mark.parametrize("ending", ["goodbye", "close", "reset"])
def test_half_a_document_with_no_stated_length_is_never_taken(files, sealed, fetch, ending):
    session_key_alone = sealed.binary[: 3 + int.from_bytes(sealed.binary[1:3])]
    halves = [*(sealed.binary[:end] for end in (1, 7, 9, 30_000, -1)), session_key_alone]
    for half in (*halves, *(sealed.armoured[:end] for end in (3, 20, 35, 60, -40))):
        # As it comes, as a proxy puts it into chunks, and as the first of several gzip members.
        for rest in (
            b"\r\n" + half,
            b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(half), half),
            b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(half),
        ):
            with serving(files, OK + rest, ending) as server, pytest.raises(HubError, match=r"cut short|broke"):
                fetch(server)


@both
@pytest.mark.parametrize("ending", ["goodbye", "close"])
def test_a_body_that_shows_its_own_end_needs_no_length(files, sealed, fetch, ending):
    receipt = b"--S\r\n\r\n--R\r\n\r\nrequest-status=ok*\r\n--R--\r\n--S\r\n\r\nsignature\r\n--S--\r\n"
    page = b"<!DOCTYPE html><!-- <a> --><HTML><p>Done</HTML>\n"
    for whole in (sealed.binary, sealed.armoured, response(""), b'{"news": "1.1"}', receipt, page):
        with serving(files, OK + b"\r\n" + whole, ending) as server:
            assert fetch(server) == whole


@both
def test_any_other_body_with_no_length_counts_only_after_close_notify(files, fetch):
    with serving(files, OK + b"\r\nid,name\r\n1,A\r\n", "goodbye") as server:
        assert fetch(server) == b"id,name\r\n1,A\r\n"
    for doubtful in (
        b"id,name\r\n1,A\r\n",
        b"",
        b"<html><p>Done",
        b"--S\r\n\r\n--R\r\n\r\nrequest-status=ok*\r\n--R--",
    ):
        with serving(files, OK + b"\r\n" + doubtful, "close") as server, pytest.raises(HubError, match="cut short"):
            fetch(server)


@both
@pytest.mark.parametrize("ending", ["goodbye", "close"])
def test_a_body_that_ends_before_its_length_or_its_last_chunk_is_not_taken(files, fetch, ending):
    for cut in (framed(NOISE)[:-1], OK + b"Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n"):
        with serving(files, cut, ending) as server, pytest.raises(HubError, match=r"cut short|broke off"):
            fetch(server)


@both
def test_a_silence_is_not_the_end_of_a_body(files, fetch):
    with serving(files, OK + b"\r\n" + response("")) as server, pytest.raises(HubError, match=r"within|timed out"):
        fetch(server, within=0.5)


@both
@pytest.mark.parametrize(
    ("coding", "packed"),
    [
        (b"gzip", gzip.compress(NOISE[:100]) + gzip.compress(NOISE[100:])),
        (b"GZIP", gzip.compress(NOISE) + bytes(5)),
        (b"x-gzip", gzip.compress(NOISE)),
        (b"identity, gzip", gzip.compress(NOISE)),
        (b"deflate", zlib.compress(NOISE)),
        (b"Deflate", zlib.compress(NOISE, wbits=-15)),
        (b"UTF-8", NOISE),
    ],
    ids=lambda value: value.decode() if len(value) < 20 else "",
)
def test_compression_is_not_asked_for_and_is_read_all_the_same(files, fetch, coding, packed):
    with serving(files, framed(packed, b"Content-Encoding: %s\r\n" % coding)) as server:
        assert fetch(server) == NOISE
    assert b"Accept-Encoding: identity\r\n" in server.heads[0] and b"gzip" not in server.heads[0]


def test_gzip_members_may_be_split_anywhere():
    packed = gzip.compress(b"one ") + gzip.compress(b"") + gzip.compress(bytes(600_000))
    for step in (1, 2, 7, 24, len(packed)):
        body = Body({"content-encoding": ["gzip"]}, LIMIT, target := io.BytesIO())
        for start in range(0, len(packed), step):
            body.write(packed[start : start + step])
        body.end()
        assert target.getvalue() == b"one " + bytes(600_000)


@both
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (framed(gzip.compress(NOISE)[:-4], b"Content-Encoding: gzip\r\n"), "cut short"),
        (framed(gzip.compress(NOISE) + b"\x1f", b"Content-Encoding: gzip\r\n"), "cut short"),
        (framed(gzip.compress(NOISE) + b"more", b"Content-Encoding: gzip\r\n"), "not compressed as"),
        (framed(b"abc", b"Content-Encoding: br\r\n"), "Content-Encoding br"),
        (framed(b"abc", b"Content-Length: 2\r\n"), "not one number"),
        (OK + b"Content-Length: -1\r\n\r\nabc", "not one number"),
        (OK + b"Transfer-Encoding: gzip, chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n", "other than chunked"),
        (OK + b"Transfer-Encoding: chunked\r\n\r\nthree\r\nabc\r\n0\r\n\r\n", "cannot be read|cut short"),
        (OK + b"no colon\r\n\r\n", "header cannot be read"),
        (OK + b"X-Padding: 1\r\n" * 5000, "over the limit"),
        (b"HTTP/1.1 101 Switching Protocols\r\n\r\n", "status line"),
        (framed(b"ab", status=b"HTTP/1.1 206 Partial Content\r\n"), "206"),
        (framed(b"", b"Location: /elsewhere\r\n", b"HTTP/1.1 307 Moved\r\n"), "307"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_answer_that_could_be_misread_is_refused_with_its_cause(files, fetch, answer, cause):
    with serving(files, answer) as server, pytest.raises(HubError, match=cause):
        fetch(server)
    assert len(server.heads) == 1


@both
@pytest.mark.parametrize(
    "answer",
    [
        b"\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 102 Processing\r\n\r\n" + framed(b"abc"),
        framed(b"abc", b"Content-Length: 3, 3\r\nX-Note: one\r\n two\r\nSet-Cookie: name=C\xf4t\xe9\r\n"),
        framed(b"abc") + b"and more",
        OK + b"Content-Length: 1\r\nTransfer-Encoding: Chunked\r\n\r\n3;a=b\r\nabc\r\n0\r\nX-Sum: 1\r\n\r\n",
        OK + b"Content Type: text/XML\r\nTransfer Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n",
    ],
    ids=["interim", "headers", "surplus", "chunks come first", "spaced names"],
)
def test_what_the_rfcs_have_a_client_accept(files, fetch, answer):
    with serving(files, answer) as server:
        assert fetch(server) == b"abc"


@both
def test_a_gzip_bomb_is_stopped_at_the_limit(files, fetch):
    with serving(files, framed(gzip.compress(bytes(2**20)) * 200, b"Content-Encoding: gzip\r\n")) as server:
        tracemalloc.start()
        with pytest.raises(HubError, match="limit"):
            fetch(server)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 * 2**20


@both
@pytest.mark.parametrize("ending", ["hold", "close", "goodbye"])
def test_a_refusal_of_a_large_posts_head_is_reported(files, fetch, ending):
    refusal = framed(response("<ERROR>Too large</ERROR>"), status=b"HTTP/1.1 413 Content Too Large\r\n")
    with serving(files, refusal, ending, reads_body=False) as server:
        # The reset may come just before a write, or just before a read.
        for _ in range(1 if ending == "hold" else 40):
            with pytest.raises(Refused, match=r"413.*Too large"):
                fetch(server, bytes(32 * 2**20), within=200)


@both
def test_a_refusal_is_reported_though_its_words_never_come(files, fetch, monkeypatch):
    monkeypatch.setattr("ebthub.web.responses.ERROR_PATIENCE", 0.1)
    for refusal in (b"HTTP/1.1 413 No\r\n\r\n", b"HTTP/1.1 413 No\r\nContent-Length: 9\r\n\r\n"):
        with serving(files, refusal, reads_body=False) as server, pytest.raises(Refused, match="413"):
            fetch(server, bytes(32 * 2**20), within=200)


@both
def test_a_server_that_agrees_early_still_gets_the_whole_post(files, fetch):
    with serving(files, framed(response('<UPLOAD doc_id="1"/>')), reads_body="later") as server:
        fetch(server, bytes(32 * 2**20))
        assert wait_for("the body", lambda: server.sizes)[0] >= 32 * 2**20


@both
@pytest.mark.skipif(not tcp.has_ipv6(), reason="this machine has no IPv6 loopback")
def test_an_ipv6_literal_directly_and_through_a_proxy(files, fetch, monkeypatch):
    with serving(files, framed(b"abc"), host="::1") as server, tcp.connect_proxy() as (port, asked):
        assert fetch(server) == b"abc"
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("no_proxy", "127.0.0.0/8")
        assert fetch(server, **({"proxy": proxies.of_the_system} if fetch is by_the_hub else {})) == b"abc"
    name = server.url.split("/")[2]
    assert [each.split()[1] for each in asked] == [name]
    assert all(f"Host: {name}\r\n".encode() in head for head in server.heads)


def test_the_hubs_request_target_goes_as_it_was_given(files):
    with serving(files, framed(b"")) as server:
        server.url += ";v=1/a%2Fb?d=01%2F02+x&e&f==[1]"
        by_the_hub(server)
        server.url = server.url.partition("/mailbox")[0] + "?a=1"
        by_the_hub(server)
    assert server.heads[1].startswith(b"POST /?a=1 ")
    assert server.heads[0].startswith(b"POST /mailbox;v=1/a%2Fb?d=01%2F02+x&e&f==[1] HTTP/1.1\r\n")


def test_a_server_with_only_cbc_suites_needs_the_option_that_the_error_names(files):
    with serving(files, framed(b"abc"), ciphers="ECDHE-ECDSA-AES128-SHA") as server:
        with pytest.raises(BadAnswer, match=r"handshake failure.*`--allow old-tls`"):
            by_the_hub(server, old_tls=False)
        assert by_the_hub(server, old_tls=True) == b"abc"
    with tcp.listening(lambda plain: plain.recv(4096) and tcp.reset(plain)) as port:
        windows = SimpleNamespace(url=f"https://127.0.0.1:{port}/", ca=files[0])
        with pytest.raises(NoAnswer, match=r"broke off.*`--allow old-tls`"):
            by_the_hub(windows, old_tls=False)


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("60", 60),
        ("9" * 400, responses.LONGEST_RETRY_AFTER),
        (formatdate(1090, usegmt=True), 90),
        ("Thursday, 01-Jan-70 00:18:10 GMT", 90),
        ("Thu Jan  1 00:18:10 1970", 90),
        (formatdate(900, usegmt=True), 0),
        ("-5", 0),
        ("soon", 0),
    ],
    ids=range(8),
)
def test_retry_after_goes_by_the_servers_own_clock(asked, seconds):
    headers = {"retry-after": [asked], "date": [formatdate(1000, usegmt=True)]}
    assert responses.retry_after(503, headers, 5000) == seconds


@pytest.mark.parametrize(
    ("entry", "server", "is_direct"),
    [
        ("127.0.0.0/8", "127.1.2.3:8443", True),
        ("127.0.0.0/30", "127.0.0.4", False),
        ("::1", "[::1]:8443", True),
        ("[::1]:8443", "[0::1]:8443", True),
        ("::/127", "[::1]", True),
        ("127.0.0.1:8443", "127.0.0.1:8443", True),
        ("127.0.0.1:8443", "127.0.0.1:9443", False),
        ("0.1", "127.0.0.1", False),
        ("*.Localhost", "hub.localhost:1", True),
        (".localhost", "LOCALHOST.", True),
        ("localhost:443", "localhost", True),
        ("host", "localhost", False),
        ("*", "127.0.0.1", True),
    ],
)
def test_no_proxy(entry, server, is_direct, monkeypatch):
    assert (proxies.of_settings("http://127.0.0.1:1", [entry], server) is None) == is_direct
    if is_direct:
        monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
        monkeypatch.setenv("no_proxy", f"other, {entry}")
        assert proxies.of_the_system(server) is None


@pytest.mark.parametrize("entry", ["127.0.0.0/33", "127.0.*", "https://localhost"])
def test_a_no_proxy_entry_that_could_never_match_is_refused(entry):
    with pytest.raises(HubError, match=r"no_proxy.*a network such as"):
        config.validated(config.Peers, {"no_proxy": [entry]}, "peers")
