"""A request that we have received, and the two replies that it may get."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ebthub.basics.errors import HubError
from ebthub.documents.manifest import DocumentPart, other_side
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Node
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets import choosing, narrowing
from ebthub.spreadsheets.columns import columns_of, plain
from ebthub.spreadsheets.envelopes import Envelope
from ebthub.transactions.outcomes import Outcome

# The sheet's own columns. All others are fields of the replies.
OWN = REQUESTER, REQUEST_TYPE, DETAILS, ANSWER = "Requester", "RequestType", "RequestDetails", "Answer"
WORDS = {Outcome.ACCEPTED: "Accept", Outcome.REJECTED: "Reject"}


@dataclass(frozen=True)
class Request:
    # Tells apart requests that are otherwise alike.
    number: int
    requester: str
    reference: str
    kind: str
    # The name of its schema set.
    schemas: str
    accounts: Sequence[str]
    outcome: Outcome
    is_answered: bool
    # Of its document's envelope, by the names in set.toml.
    values: Mapping[str, str]


class Answer:
    """One type of reply, as an Accept or as a Reject."""

    def __init__(self, form: Form, kind: Kind, result: Outcome) -> None:
        assert isinstance(form.part, DocumentPart)
        self.form, self.kind, self.result, self.part = form, kind, result, form.part
        manifest = form.schemas.manifest
        around = (form.field(path.lstrip("/")) for path in self.part.answers if path.startswith("/"))
        if not (naming := next(filter(None, (*form.inside(kind, self.part.answers), *around)), None)):
            raise HubError(f"schema set {manifest.name} does not say where a {kind.name} names its request")
        # The field that holds the request's reference. It may be in the envelope.
        self.naming = naming
        self._envelope = Envelope.unaddressed(form)
        self.accounts = form.accounts(kind)
        self.reasons = form.inside(kind, [*manifest.reason_codes, *manifest.replies.reason_text])
        words = manifest.replies.accepted if result is Outcome.ACCEPTED else manifest.replies.rejected
        status = [] if manifest.result_of(kind.name) else form.inside(kind, manifest.replies.status)[:1]
        if not (status or manifest.result_of(kind.name)):
            remedy = "its set.toml needs `status` under [replies]"
            raise HubError(
                f"schema set {manifest.name} does not say whether a {kind.name} accepts or rejects; {remedy}"
            )
        # Where one type serves both ways, the words that say this answer.
        self.status = dict.fromkeys(status, words)

    @cached_property
    def around(self) -> list[Node]:
        """The fields of the envelope that get a column, since only the request or the clerk can give them."""
        paths = self.part.layout.values
        # The parties' own values come from the request's envelope.
        swapped = {self.form.field(path) for name, path in paths.items() if other_side(name) in paths}
        wanted = dict.fromkeys((self.naming, *self._envelope.lacking, *self._envelope.dated))
        return [each for each in wanted if each not in swapped and each not in columns_of(self.kind).labels]

    @cached_property
    def labels(self) -> dict[Node, str]:
        """The fields that get a column, with those that a clerk reads first."""
        columns = columns_of(self.kind)
        named = map(self.form.field, (*self.part.layout.values.values(), *self.part.created))
        made = {self.kind.reference, *(each for each in named if each in self._envelope.cells)}
        fields = [self.naming, *self.accounts, *self.around, *(each for each in columns.fields if each not in made)]
        labels = {each: columns.labels.get(each) or "/".join(each.path[1:]) for each in fields if each.fixed is None}
        taken = set(map(plain, OWN))
        return {each: "/".join(each.path[-2:]) if plain(label) in taken else label for each, label in labels.items()}

    def field(self, header: str) -> Node | None:
        found = [each for each in self.around if plain(header) == plain(self.labels[each])]
        found = found or columns_of(self.kind).named(header)
        return found[0] if len(found) == 1 else None


class Answers:
    def __init__(self, sets: Sequence[SchemaSet]) -> None:
        self._sets = {each.name: each for each in reversed(sets)}
        self._found: dict[tuple[str, str], dict[Outcome, Answer]] = {}
        self._forms: dict[tuple[str, str], Form] = {}

    def to(self, schemas: str, kind: str) -> dict[Outcome, Answer]:
        if (schemas, kind) not in self._found:
            if not (found := self._sets.get(schemas)) or kind not in found.manifest.requests:
                raise HubError(f"this spoke no longer has the replies of the schema set {schemas} to a {kind}")
            pair = found.manifest.requests[kind]
            named = {Outcome.REJECTED: pair.reject, Outcome.ACCEPTED: pair.accept}
            self._found[schemas, kind] = {each: Answer(*self._chosen(found, named[each]), each) for each in named}
        return self._found[schemas, kind]

    def _chosen(self, schemas: SchemaSet, name: str) -> tuple[Form, Kind]:
        """Replies of one root share their Form, so that they can share a document."""
        form, _ = choosing.choose([schemas], name)
        if (key := (schemas.name, form.title)) not in self._forms:
            self._forms[key] = _narrowed(form) if narrowing.is_needed(form) else form
        return self._forms[key], self._forms[key].kind(name)


def _narrowed(form: Form) -> Form:
    layout, manifest = form.part.layout, form.schemas.manifest
    paths = [*layout.answers, *layout.accounts, *manifest.reason_codes, *manifest.replies.reason_text]
    used = (each for kind in form.kinds.values() for each in form.inside(kind, [*paths, *manifest.replies.status]))
    return narrowing.narrowed(form, (each.path for each in used))
