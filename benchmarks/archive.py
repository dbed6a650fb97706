"""Mailbox requests and operators' questions in a small archive and in a large one, side by side."""

import time
from collections.abc import Iterator
from functools import partial
from statistics import median

from lxml import etree
from sqlalchemy import text

from benchmarks.stage import OTHER, Figure, Stage, staged, timed
from ebthub.archive import conversations, search, trace
from ebthub.core import indexing
from ebthub.store import tokens
from tests.support.documents import DISTRIBUTOR, NS, RETAILER, reference_of

SIZES = (10_000, 1_000_000)
LIVE = 100
PAGE = 50

# Rows as the hub writes them, for the same two parties, but with 200-byte payloads and no valid audit hashes.
# Each message has one request, for an account of its own. One in a hundred has had no reply.
_SERIES = "WITH RECURSIVE s(n) AS (SELECT 1000001 UNION ALL SELECT n + 1 FROM s WHERE n < 1000000 + :count) "
_FILL = (
    "INSERT INTO messages (id, doc_id, market, party_id, received_at, payload, size, sha256, state, sender, recipient,"
    " reference, verdict) SELECT n, printf('old-%016x', random()), 'ebt', :sender, :start + n, 'm' || n, 200,"
    " hex(randomblob(32)), 'delivered', :sender, :recipient, 'D-' || hex(randomblob(6)), 'Accept' FROM s",
    *(
        "INSERT INTO deliveries (doc_id, message_id, market, party_id, kind, sender, reference, is_answer, payload,"
        " size, sha256, received_at, placed_at, state, position) SELECT printf('old-%016x', random()), n, 'ebt', "
        f"{party}, 'kind', :sender, 'D-' || hex(randomblob(6)), 0, 'm' || n, 200, hex(randomblob(32)), :start + n,"
        " :start + n, 'closed', n FROM s"
        for party in (":sender", ":recipient")
    ),
    "INSERT INTO chunks SELECT 'm' || n, 0, randomblob(200) FROM s",
    "INSERT INTO items (message_id, reference, position, kind, awaits)"
    " SELECT n, 'T-' || hex(randomblob(6)), 0, 'EnrollRequest', CASE n % 100 WHEN 0 THEN 1 END FROM s",
    *(f"INSERT INTO open_requests SELECT {party}, n FROM s WHERE n % 100 = 0" for party in (":sender", ":recipient")),
    *(
        f"INSERT INTO mentions (token, message_id, position, went_on) SELECT {token}, n, {position}, 1 FROM s"
        for token, position in (
            ("random()", 0),
            *((each, indexing.WHOLE) for each in (":type", ":sender_name", ":recipient_name")),
        )
    ),
    "INSERT INTO audit (id, at, actor, action, subject, detail, hash)"
    " SELECT n, :start + n, 'hub', 'message.received', printf('old-%016x', random()), '{}', '' FROM s",
)


def measure(first: Stage) -> Iterator[Figure]:
    with staged() as second:
        probes = [_prepared(stage, size) for stage, size in zip((first, second), SIZES, strict=True)]
        for name in probes[0]:
            # Turn and turn about, so that a slow moment on the machine slows both.
            pairs = [[timed(lambda n=n, each=each, name=name: each[name](n)) for each in probes] for n in range(LIVE)]
            small, large = map(median, zip(*pairs, strict=True))
            basis = f"{large * 1000:.2f} ms against {small * 1000:.2f} ms"
            yield Figure(f"{name} with {SIZES[1]:,} archived against {SIZES[0]:,}", large / small, 1.5, basis)


def _prepared(stage: Stage, size: int) -> dict:
    values = {"count": size, "sender": RETAILER, "recipient": DISTRIBUTOR, "start": time.time() - 3_000_000}
    kind, name = (partial(tokens.token, stage.local.hub.vault, each) for each in ("type", "name"))
    values |= {"type": kind("EnrollRequest"), "sender_name": name("A Sender"), "recipient_name": name("A Recipient")}
    for statement in _FILL:
        with stage.local.hub.change() as tx:
            tx.execute(text("PRAGMA cache_size = -1000000"))
            tx.execute(text(_SERIES + statement), values)
    stage.local.hub.close()
    stage.box.start(stage.local)
    contents = [stage.document(10_000) for _ in range(2 * LIVE)]
    stage.enqueue([stage.sealed_quickly(content) for content in contents])
    stage.mailbox(OTHER).upload(stage.sealed(stage.document(PAGE * 400, OTHER), OTHER))
    stage.settle()
    mailbox = stage.mailbox(DISTRIBUTOR)
    listed = mailbox.directory()
    accounts = [etree.fromstring(content).findtext(f".//{NS}AccountNumber") for content in contents]

    def follow(number: int) -> None:
        with stage.local.hub.read() as tx:
            assert len(trace.journeys(tx, reference_of(contents[number]))) == 1

    def find(number: int) -> None:
        with stage.local.hub.read() as tx:
            assert len(search.find(tx, search.Query(account=accounts[number]), PAGE)) == 1

    def unanswered(party: str) -> None:
        with stage.local.hub.read() as tx:
            assert len(conversations.unanswered(tx, party, PAGE)) == PAGE

    return {
        "Directory": lambda _: mailbox.directory(),
        "Download": lambda n: mailbox.download(listed[n].doc_id),
        "trace": follow,
        "search by account": find,
        "a page of unanswered requests": lambda _: unanswered(""),
        "a page of a newcomer's unanswered requests": lambda _: unanswered(OTHER),
    }
