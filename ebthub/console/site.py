"""The console's listener: who answers which address, and the headers that every answer carries."""

from dataclasses import replace
from importlib import resources

from twisted.internet.defer import DeferredLock
from twisted.logger import Logger

from ebthub.basics.errors import HubError
from ebthub.console import api, metrics, proxies
from ebthub.console.browser import Browser, status_of
from ebthub.core import space
from ebthub.core.node import Node
from ebthub.monitor import availability
from ebthub.web.http import retry_header
from ebthub.web.messages import Refusal, Request, Response

# The pages have no script at all.
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

log = Logger()


class Console:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._browser = Browser(node)
        self._proving = DeferredLock()
        self._proven_at = 0.0
        self._failure: HubError | None = None
        self._style = (resources.files(__package__) / "style.css").read_bytes()

    async def answer(self, request: Request) -> Response:
        settings = self._node.settings.console
        response = await self._answer(proxies.with_clients_address(request, settings.trusted_proxies))
        is_behind = settings.url or settings.trusted_proxies or proxies.passed_one(request)
        return proxies.with_relative_links(response, request.path) if is_behind else response

    async def _answer(self, request: Request) -> Response:
        try:
            response = await self._route(request)
        except HubError as error:
            if not request.path.startswith(("/api/", "/healthz", "/metrics")):
                return self.refuse(error if isinstance(error, Refusal) else Refusal(status_of(error), str(error)))
            response = api.as_json(status_of(error), {"error": str(error)})
        return _guarded(response)

    def refuse(self, refusal: Refusal) -> Response:
        page = self._browser.render("error", {"problem": str(refusal)}, refusal.status)
        return _guarded(replace(page, headers=retry_header(refusal)))

    async def _route(self, request: Request) -> Response:
        if request.path == "/style.css":
            return Response(200, "text/css; charset=utf-8", self._style)
        # The second is HAProxy's default check.
        if request.path == "/healthz" or (request.method, request.path) == ("OPTIONS", "/"):
            return await self._health()
        if request.path == "/metrics":
            return Response(200, metrics.CONTENT_TYPE, await self._node.read(metrics.exposition, self._node.hub))
        if request.path.startswith("/api/"):
            return await api.answer(self._node, request)
        return await self._browser.answer(request)

    async def _health(self) -> Response:
        """Whether this node can take an upload, which is what a load balancer asks. A peer's trouble is no reason."""
        try:
            space.require(self._node.hub, 0)
            await self._prove_writing()
        except (HubError, OSError):
            return api.as_json(503, {"status": "storage is not available"})
        return api.as_json(200, {"status": "ok"})

    async def _prove_writing(self) -> None:
        """By a commit, since reading goes on when writing cannot.

        Anyone may ask, so those who ask together share one.
        """
        node, asked_at = self._node, self._node.reactor.seconds()
        async with self._proving:
            if self._proven_at < asked_at:
                try:
                    await node.write(availability.beat, node.name, certificate_end=node.certificate_end())
                    self._failure = None
                except HubError as error:
                    log.warn("The hub cannot commit: {cause}", cause=str(error))
                    self._failure = error
                self._proven_at = node.reactor.seconds()
            if self._failure:
                raise HubError(str(self._failure))


def _guarded(response: Response) -> Response:
    return replace(response, headers=list((_HEADERS | dict(response.headers)).items()))
