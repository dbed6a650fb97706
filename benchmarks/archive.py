"""Directory, Download and trace in a small archive and in a large one, side by side."""

import time
from collections.abc import Iterator
from statistics import median

from sqlalchemy import text

from benchmarks.stage import Figure, Stage, timed
from ebthub.archive import trace
from ebthub.sandbox import sandbox
from tests.support.documents import DISTRIBUTOR, RETAILER, reference_of

SIZES = (10_000, 1_000_000)
LIVE = 100

# Rows as the hub writes them, for the same two parties, but with 200-byte payloads and no valid audit hashes.
_SERIES = "WITH RECURSIVE s(n) AS (SELECT 1000001 UNION ALL SELECT n + 1 FROM s WHERE n < 1000000 + :count) "
_FILL = (
    "INSERT INTO messages (id, doc_id, market, party_id, received_at, payload, size, sha256, state, sender, recipient,"
    " reference, verdict) SELECT n, printf('old-%016x', random()), 'ebt', :sender, :start + n, 'm' || n, 200,"
    " hex(randomblob(32)), 'delivered', :sender, :recipient, 'D-' || hex(randomblob(6)), 'Accept' FROM s",
    *(
        "INSERT INTO deliveries (doc_id, message_id, market, party_id, kind, sender, reference, is_answer, payload,"
        " size, sha256, received_at, placed_at, state) SELECT printf('old-%016x', random()), n, 'ebt', "
        f"{party}, 'kind', :sender, 'D-' || hex(randomblob(6)), 0, 'm' || n, 200, hex(randomblob(32)), :start + n,"
        " :start + n, 'closed' FROM s"
        for party in (":sender", ":recipient")
    ),
    "INSERT INTO chunks SELECT 'm' || n, 0, randomblob(200) FROM s",
    "INSERT INTO items SELECT n, 'T-' || hex(randomblob(6)), 0, 'EnrollRequest', NULL FROM s",
    "INSERT INTO audit SELECT n, :start + n, 'hub', 'message.received', printf('old-%016x', random()), '{}', '' FROM s",
)


def measure(first: Stage) -> Iterator[Figure]:
    with sandbox() as box:
        probes = [_prepared(stage, size) for stage, size in zip((first, Stage(box)), SIZES, strict=True)]
        for name in probes[0]:
            # Turn and turn about, so that a slow moment on the machine slows both.
            pairs = [[timed(lambda n=n, each=each, name=name: each[name](n)) for each in probes] for n in range(LIVE)]
            small, large = map(median, zip(*pairs, strict=True))
            basis = f"{large * 1000:.2f} ms against {small * 1000:.2f} ms"
            yield Figure(f"{name} with {SIZES[1]:,} archived against {SIZES[0]:,}", large / small, 1.5, basis)


def _prepared(stage: Stage, size: int) -> dict:
    values = {"count": size, "sender": RETAILER, "recipient": DISTRIBUTOR, "start": time.time() - 3_000_000}
    for statement in _FILL:
        with stage.local.hub.change() as tx:
            tx.execute(text("PRAGMA cache_size = -1000000"))
            tx.execute(text(_SERIES + statement), values)
    stage.local.hub.close()
    stage.box.start(stage.local)
    contents = [stage.document(10_000) for _ in range(2 * LIVE)]
    stage.enqueue([stage.sealed_quickly(content) for content in contents])
    stage.settle()
    mailbox = stage.mailbox(DISTRIBUTOR)
    listed = mailbox.directory()

    def follow(number: int) -> None:
        with stage.local.hub.read() as tx:
            assert len(trace.journeys(tx, reference_of(contents[number]))) == 1

    return {
        "Directory": lambda _: mailbox.directory(),
        "Download": lambda n: mailbox.download(listed[n].doc_id),
        "trace": follow,
    }
