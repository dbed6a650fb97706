"""Each operation as a blocking call, without a hub."""

import io
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from twisted.internet.selectreactor import SelectReactor

from ebthub.basics.errors import describe
from ebthub.config import Limits
from ebthub.core.node import run_on
from ebthub.markets.isone import apps, pages
from ebthub.markets.isone.access import Access
from ebthub.markets.isone.apps import App, Period
from ebthub.markets.isone.client import TIMEOUT, Client
from ebthub.markets.isone.pages import Result
from ebthub.web.caller import BadAnswer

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


def open_to(access: Access, timeout: float = TIMEOUT) -> list[str]:
    """The applications that take this login; a participant need not have them all. Nothing is submitted."""
    found, refusals = [], []
    for app in apps.APPS.values():
        try:
            _run(access, app, timeout, lambda client: client.prepare("trial"))
            found.append(app.name)
        except BadAnswer as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return found


def _run(access: Access, app: App, timeout: float, work: Callable[[Client], Coroutine[Any, Any, T]]) -> T:
    reactor = SelectReactor()

    async def session() -> T:
        with Client(reactor, access, app, timeout) as client:
            return await work(client)

    return run_on(reactor, session)
