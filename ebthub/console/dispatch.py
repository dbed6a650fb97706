"""From an address to its operation, and from what a request gives to what that operation takes."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar
from urllib.parse import unquote

from pydantic import BaseModel
from werkzeug.exceptions import HTTPException, MethodNotAllowed
from werkzeug.routing import Map, Rule

from ebthub import config
from ebthub.basics.errors import NotFound
from ebthub.plugin.operations import ONLY_LOOKS, OPEN_TO_PARTICIPANTS, Call, Operation, Route, types_of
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


def permit(operation: Operation, call: Call, *, acts: bool) -> None:
    """The one place that says who may do what. `archive.scope` says what a participant then finds."""
    if call.operator.party_id:
        if operation not in OPEN_TO_PARTICIPANTS:
            raise Refusal(403, "Only the hub's operators may do this.")
    elif acts and not (call.operator.may_act or operation in ONLY_LOOKS):
        raise Refusal(403, "Only an administrator may do this.")


async def perform(
    operation: Operation, call: Call, values: Mapping[str, Any], beside: Sequence[Operation] = ()
) -> BaseModel | Response:
    """Values that are meant for the operations `beside` it on a page are not its concern."""
    takes, party_id = types_of(operation)[0], call.operator.party_id
    permit(operation, call, acts=False)
    if party_id and "id" in takes.model_fields and values.get("id") != party_id:
        raise NotFound("there is no such party")
    others = {name for each in beside for name in types_of(each)[0].model_fields} - takes.model_fields.keys()
    own = {name: value for name, value in values.items() if value != "" and name not in others}
    return await operation(call, config.validated(takes, own, "the request", unknown="no such filter or field"))
