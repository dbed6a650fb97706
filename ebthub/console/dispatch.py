"""From an address to its operation, and from what a request gives to what that operation takes."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar
from urllib.parse import unquote

from pydantic import BaseModel
from werkzeug.exceptions import HTTPException, MethodNotAllowed
from werkzeug.routing import Map, Rule

from ebthub import config
from ebthub.plugin.operations import Call, Operation, Route, types_of
from ebthub.web.messages import Refusal, Response

T = TypeVar("T")


class Routes(Generic[T]):
    def __init__(self, routes: Sequence[Route[T]]) -> None:
        rules = [
            Rule(each.path.replace("{", "<").replace("}", ">"), methods=[each.method], endpoint=number)
            for number, each in enumerate(routes)
        ]
        self._routes = routes
        self._matcher = Map(rules, merge_slashes=False).bind("")

    def find(self, method: str, path: str) -> tuple[T, dict[str, str]]:
        """The path is still quoted, so that an id may hold a slash."""
        try:
            number, values = self._matcher.match(path, method)
        except MethodNotAllowed:
            raise Refusal(405, "This address does not take that method.") from None
        except HTTPException:
            raise Refusal(404, "There is nothing at this address.") from None
        return self._routes[number].target, {name: unquote(value) for name, value in values.items()}


async def perform(
    operation: Operation, call: Call, values: Mapping[str, Any], beside: Sequence[Operation] = ()
) -> BaseModel | Response:
    """Values that are meant for the operations `beside` it on a page are not its concern."""
    takes = types_of(operation)[0]
    others = {name for each in beside for name in types_of(each)[0].model_fields} - takes.model_fields.keys()
    own = {name: value for name, value in values.items() if value != "" and name not in others}
    return await operation(call, config.validated(takes, own, "the request", unknown="no such filter or field"))
