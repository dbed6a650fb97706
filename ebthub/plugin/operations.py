"""What an operation is given, what it may return, and how an address finds it."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, Concatenate, Generic, ParamSpec, TypeVar
from urllib.parse import quote, unquote

from twisted.internet.defer import Deferred

from ebthub.basics.errors import HubError
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.web.messages import Refusal, Response, Stream

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Call:
    node: Node
    actor: str
    # From the path, the query and the body together.
    given: Mapping[str, Any]

    def text(self, name: str) -> str:
        value = self.given.get(name, "")
        if not isinstance(value, str) or "\0" in value:
            raise HubError(f"{name} must be text")
        return value.strip()

    def number(self, name: str) -> int | None:
        text = self.text(name)
        if text and not (text.isdecimal() and len(text) < 18):
            raise HubError(f"{name} must be a whole number")
        return int(text) if text else None

    def change(self, step: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        """In the operator's name."""
        return self.node.change_as(self.actor, step, *args, **kwargs)


# Returns data for JSON or for a template, or else a finished Response.
Operation = Callable[[Call], Awaitable[Any]]


@dataclass(frozen=True)
class Route(Generic[T]):
    method: str
    path: str
    target: T

    def match(self, path: str) -> dict[str, str] | None:
        wanted, given = self.path.split("/"), path.split("/")
        if len(wanted) != len(given) or any(
            w != g for w, g in zip(wanted, given, strict=True) if not w.startswith("{")
        ):
            return None
        return {w.strip("{}"): unquote(g) for w, g in zip(wanted, given, strict=True) if w.startswith("{")}


def find(routes: Sequence[Route[T]], method: str, path: str) -> tuple[T, dict[str, str]]:
    matches = [(route, values) for route in routes if (values := route.match(path)) is not None]
    for route, values in matches:
        if route.method == ("GET" if method == "HEAD" else method):
            return route.target, values
    raise (
        Refusal(405, "This address does not take that method.")
        if matches
        else Refusal(404, "There is nothing at this address.")
    )


def segment(text: object) -> str:
    return quote(str(text), safe="")


def download(name: str, content_type: str, file: IO[bytes]) -> Response:
    """Closes the file once it is sent."""

    async def chunks() -> AsyncIterator[bytes]:
        with file:
            file.seek(0)
            while block := file.read(256 * 1024):
                yield block

    disposition = ("Content-Disposition", f'attachment; filename="{segment(name)}"')
    return Response(200, content_type, Stream(file.seek(0, 2), chunks()), [disposition])
