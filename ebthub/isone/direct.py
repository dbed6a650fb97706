"""Each operation as a blocking call, without a hub."""

import io
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from twisted.internet.defer import Deferred
from twisted.internet.selectreactor import SelectReactor
from twisted.python.failure import Failure

from ebthub.config import Limits
from ebthub.errors import describe
from ebthub.isone import apps, pages
from ebthub.isone.access import Access
from ebthub.isone.apps import App, Period
from ebthub.isone.client import TIMEOUT, Client
from ebthub.isone.pages import Result

T = TypeVar("T")

LARGEST_FILE = Limits().document_size


def upload(access: Access, app: App, name: str, content: bytes, timeout: float = TIMEOUT) -> tuple[Result, bytes]:
    """The result, and the page that it was read from. A HubError means that nothing was submitted."""

    async def work(client: Client) -> tuple[Result, bytes]:
        form = await client.prepare(name)
        try:
            answer = await client.submit(form, io.BytesIO(form.body(content)), len(content))
            return pages.result_of(app, answer.status, answer.body), answer.body
        except Exception as error:
            return pages.unknown(describe(error)), b""

    return _run(access, app, timeout, work)


def contracts(access: Access, contract_type: str, period: Period, timeout: float = TIMEOUT) -> tuple[list[str], bytes]:
    return _run(access, apps.IBT, timeout, lambda client: client.contracts(contract_type, period, LARGEST_FILE))


def assignments(access: Access, period: Period, timeout: float = TIMEOUT) -> bytes:
    return _run(access, apps.ASSETS, timeout, lambda client: client.assignments(period, LARGEST_FILE))


def _run(access: Access, app: App, timeout: float, work: Callable[[Client], Coroutine[Any, Any, T]]) -> T:
    reactor = SelectReactor()
    results: list[T | Failure] = []

    async def session() -> T:
        with Client(reactor, access, app, timeout) as client:
            return await work(client)

    def start() -> None:
        # Stopped a turn later, so that connections which were just dropped are closed.
        Deferred.fromCoroutine(session()).addBoth(results.append).addBoth(lambda _: reactor.callLater(0, reactor.stop))

    reactor.callWhenRunning(start)
    # A reactor swallows KeyboardInterrupt, so it runs beside the thread that gets it.
    running = threading.Thread(target=reactor.run, kwargs={"installSignalHandlers": False}, daemon=True)
    running.start()
    running.join()
    if isinstance(results[0], Failure):
        results[0].raiseException()
    return results[0]
