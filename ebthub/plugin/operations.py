"""The console's operations, which its pages and its API share.

An operation is `async def name(call: Call, given: SomeGiven) -> SomeShape`. Its two types check each request and
describe the API, and its docstring is its summary there. One that gives a file returns `Annotated[Response, its type]`.
"""

import functools
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Annotated, Any, Concatenate, Generic, ParamSpec, TypeVar, get_type_hints
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, field_validator
from twisted.internet.defer import Deferred

from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties.operators import Operator
from ebthub.web.messages import Response, Stream

P = ParamSpec("P")
T = TypeVar("T")

Number = Annotated[int, Field(ge=0, lt=10**17)]
Csv = Annotated[Response, "text/csv"]


class Given(BaseModel):
    """What a request gives, in its path, its query and its body together. As it stands, nothing."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: object, about: Any) -> object:
        if isinstance(value, str) and "\0" in value:
            raise ValueError("it must be text")
        return value.strip() if isinstance(value, str) and "password" not in about.field_name else value


class OfParty(Given):
    id: str


class Shape(BaseModel):
    """An answer: JSON in the API, and a template's values on a page."""

    model_config = ConfigDict(extra="forbid")


class Done(Shape):
    done: str


@dataclass(frozen=True)
class Call:
    node: Node
    operator: Operator
    # "console" or "api".
    way: str

    @property
    def actor(self) -> str:
        return f"{self.way}:{self.operator.id}"

    def read(self, query: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        """Confined to a participant's own affairs."""

        def confined(tx: Tx) -> T:
            tx.participant = self.operator.party_id
            return query(tx, *args, **kwargs)

        return self.node.read(confined)

    def change(self, step: Callable[Concatenate[Tx, P], T], *args: P.args, **kwargs: P.kwargs) -> Deferred[T]:
        """In the operator's name."""
        return self.node.change_as(self.actor, step, *args, **kwargs)


Operation = Callable[[Call, Any], Awaitable[BaseModel | Response]]


F = TypeVar("F", bound=Operation)

# An operation that is in none of these is closed to participants, and as a POST it is for administrators alone.
OPEN_TO_PARTICIPANTS: set[Operation] = set()
ONLY_LOOKS: set[Operation] = set()
ABOUT_OWN_LOGIN: set[Operation] = set()


def open_to_participants(operation: F) -> F:
    """It must read through `call.read`. An `id` that it takes must be the participant's own party."""
    OPEN_TO_PARTICIPANTS.add(operation)
    return operation


def only_looks(operation: F) -> F:
    """A POST that a viewer may make."""
    ONLY_LOOKS.add(operation)
    return operation


def about_own_login(operation: F) -> F:
    ABOUT_OWN_LOGIN.add(operation)
    return open_to_participants(only_looks(operation))


@functools.cache
def types_of(operation: Operation) -> tuple[type[Given], Any]:
    """What it takes, and what it returns."""
    _, given, returned = get_type_hints(operation, include_extras=True).values()
    return given, returned


@dataclass(frozen=True)
class Route(Generic[T]):
    method: str
    path: str
    target: T


@dataclass(frozen=True)
class Page:
    """Its operations' results, merged, are the template's values."""

    template: str
    operations: Sequence[Operation] = ()
    # For a page that is only a form: the operation that it posts to, whose rules say who may see it.
    form_for: Operation | None = None


@dataclass(frozen=True)
class Form:
    action: Operation
    # Where to go afterwards; the page there shows what was done.
    then: str = ""
    # The page that shows the action's result, or that shows the form again if it is refused.
    template: str = ""


@dataclass(frozen=True)
class ConsolePart:
    """A market's share of the console."""

    api: Sequence[Route[Operation]] = ()
    pages: Sequence[Route[Page | Form]] = ()
    # Titles in the menu. Each leads to the page of that name in lower case.
    sections: Sequence[str] = ()
    participants_sections: Sequence[str] = ()
    # The package whose folder `templates` has its pages.
    package: str | None = None
    # Options to show on a party's page, with their labels.
    party_options: Mapping[str, str] = field(default_factory=dict)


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
