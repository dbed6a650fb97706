"""10 KB documents on PostgreSQL: on this machine, 1 ms away, and 5 ms away with more senders and more nodes."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from statistics import median

import psycopg
from sqlalchemy import text

from benchmarks.relay import Relay, relay_to
from benchmarks.stage import CONNECTIONS, Figure, Stage, staged, timed
from ebthub.sandbox.hubs import LocalHub
from tests.support.postgres import postgres_server
from tests.support.processes import second_node

ROUNDS = 3
DOCUMENTS = 600
_WRITES = text("SELECT pg_snapshot_xmax(pg_current_snapshot())::text::bigint")


def _rate(stage: Stage, nodes: Sequence[LocalHub] = (), senders: int = 4) -> float:
    return stage.rate(stage.small_documents(DOCUMENTS, senders), nodes, senders)


def measure(on_sqlite: Stage) -> Iterator[Figure]:
    with postgres_server() as server:
        yield from _near(on_sqlite, server.new_database(), server.new_database())
        yield from _far(server.new_database())


def _near(on_sqlite: Stage, url: str, relayed_url: str) -> Iterator[Figure]:
    with ExitStack() as stack:
        relay = stack.enter_context(relay_to(relayed_url, 0.001))
        direct, relayed = (stack.enter_context(staged(settings={"database.url": each})) for each in (url, relayed_url))
        for stage in (on_sqlite, direct):
            stage.box.start(stage.local)
        _start_through(relay, relayed.local)
        for stage in (stages := (on_sqlite, direct, relayed)):
            stage.start_workers([stage.local])
        # The three alternate, so that a slow moment on the machine slows them all.
        rounds = [[_rate(stage) for stage in stages] for _ in range(ROUNDS)]
        sqlite, here, away = map(median, zip(*rounds, strict=True))
        on_sqlite.local.stop()
        yield Figure(
            "PostgreSQL against SQLite, with four senders", here / sqlite, 0.7, _against(here, sqlite), at_least=True
        )
        basis = f"{_against(away, here)}; {_added(relay, url)}"
        yield Figure("PostgreSQL 1 ms away against on this machine", away / here, 0.4, basis, at_least=True)
        yield from _costs(relayed, relay)


def _costs(stage: Stage, relay: Relay) -> Iterator[Figure]:
    def totals() -> tuple[int, ...]:
        with stage.local.hub.read() as tx:
            return (*relay.counts(), tx.value(_WRITES))

    batch, before = stage.small_documents(DOCUMENTS, 4), totals()
    stage.rate(batch, senders=4)
    kinds = (
        ("statements", "with BEGIN, COMMIT and the node's polling"),
        ("exchanges with the server", "the times that it said it was ready for more"),
        ("commits", "transactions that wrote or locked a row"),
    )
    for (name, basis), old, new in zip(kinds, before, totals(), strict=True):
        yield Figure(name, (new - old) / len(batch), None, basis, unit="for each document")


def _far(url: str) -> Iterator[Figure]:
    with relay_to(url, 0.005) as relay, staged(settings={"database.url": url}) as stage:

        def rate(nodes: Sequence[LocalHub], senders: int) -> float:
            stage.start_workers(nodes)
            return median(_rate(stage, nodes, senders) for _ in range(ROUNDS))

        _start_through(relay, stage.local)
        one, eight = (rate([stage.local], senders) for senders in (1, 8))
        basis = f"{_against(eight, one)}, over {CONNECTIONS} connections each time; {_added(relay, url)}"
        yield Figure("eight senders against one, with PostgreSQL 5 ms away", eight / one, None, basis)
        _start_through(relay, second := second_node(stage.box, stage.local))
        two = rate([stage.local, second], 8)
        basis = f"{_against(two, eight)}, with eight senders and on the same cores"
        yield Figure("two nodes against one, with PostgreSQL 5 ms away", two / eight, None, basis)


def _start_through(relay: Relay, node: LocalHub) -> None:
    """Only the daemon. Our own looks at its queue go straight to the server, and are not counted."""
    node.launch({"EBTHUB_DATABASE__URL": relay.url}).await_listening()


def _against(one: float, other: float) -> str:
    return f"{one:.1f} against {other:.1f} a second"


def _added(relay: Relay, direct: str) -> str:
    def round_trip(url: str) -> float:
        with psycopg.connect(url, autocommit=True) as connection:
            return median(timed(lambda: connection.execute("SELECT 1")) for _ in range(50))

    return f"the relay adds {(round_trip(relay.url) - round_trip(direct)) * 1000:.2f} ms when idle"
