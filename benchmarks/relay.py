"""A loopback relay that makes a PostgreSQL server seem far away, and counts what the server answers."""

import asyncio
import multiprocessing
import selectors
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import make_url

from ebthub.sandbox.process import free_port

_SPAWN = multiprocessing.get_context("spawn")
# The server's CommandComplete and ReadyForQuery.
_COUNTED = (b"C", b"Z")


@dataclass(frozen=True)
class Relay:
    url: str
    _counts: Any

    def counts(self) -> tuple[int, ...]:
        """The statements, with BEGIN and COMMIT among them, and the exchanges."""
        return tuple(self._counts)


@contextmanager
def relay_to(url: str, round_trip: float) -> Iterator[Relay]:
    """`url` names the folder of a Unix socket. In a process of its own, so that the uploaders do not hold it up."""
    direct, port, counts, ready = make_url(url), free_port(), _SPAWN.RawArray("q", len(_COUNTED)), _SPAWN.Event()
    arguments = (f"{direct.query['host']}/.s.PGSQL.5432", port, round_trip / 2, counts, ready)
    process = _SPAWN.Process(target=_run, args=arguments, daemon=True)
    process.start()
    try:
        assert ready.wait(60)
        in_clear = {"sslmode": "disable", "gssencmode": "disable"}
        yield Relay(str(direct.set(host="127.0.0.1", port=port, query=in_clear)), counts)
    finally:
        process.kill()
        process.join()


def _run(path: str, port: int, delay: float, counts: Any, ready: Any) -> None:
    async def serve(client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
        server, to_server = await asyncio.open_unix_connection(path)
        await asyncio.gather(
            _pass_on(client, to_server, delay, lambda _: None), _pass_on(server, to_client, delay, _counter(counts))
        )

    # epoll would round each wait up to a whole millisecond.
    loop = asyncio.SelectorEventLoop(selectors.SelectSelector())
    loop.run_until_complete(asyncio.start_server(serve, "127.0.0.1", port))
    ready.set()
    loop.run_forever()


async def _pass_on(
    source: asyncio.StreamReader, target: asyncio.StreamWriter, delay: float, watch: Callable[[bytes], None]
) -> None:
    """As on a long wire, a block does not wait for the one before it to arrive."""
    loop, under_way = asyncio.get_running_loop(), deque[bytes]()

    def arrive() -> None:
        if not (block := under_way.popleft()):
            target.close()
        elif not target.is_closing():
            target.write(block)

    with suppress(ConnectionError):
        while block := await source.read(2**18):
            under_way.append(block)
            loop.call_later(delay, arrive)
            watch(block)
    under_way.append(b"")
    loop.call_later(delay, arrive)


def _counter(counts: Any) -> Callable[[bytes], None]:
    unread = bytearray()

    def watch(block: bytes) -> None:
        unread.extend(block)
        while len(unread) >= 5 and len(unread) >= (size := 1 + int.from_bytes(unread[1:5])):
            for at, start in enumerate(_COUNTED) if unread[0] in b"CZ" else ():
                counts[at] += unread.startswith(start)
            del unread[:size]

    return watch
