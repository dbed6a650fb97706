"""set.toml: where a schema set keeps the few things that the hub must read."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from ebthub.basics.verdicts import Verdict
from ebthub.config import Section
from ebthub.documents.paths import ROOT, Layout, is_of_names, part_name

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
# Among the words for DocReject, this stands for every word that means nothing else.
ANY_OTHER = "*"
_OPPOSITE = {"sender": "recipient", "recipient": "sender"}
_STEP = r"[^\s/@*:\[\]()]+"
# Names without prefixes, from the root down. The last step may be an attribute, or * for a child's name.
ValuePath = Annotated[str, Field(pattern=rf"^({_STEP}/)*(@?{_STEP}|\*)$")]
ElementPath = Annotated[str, Field(pattern=rf"^({_STEP}/)*({_STEP}|\*)$")]
InnerPath = Annotated[str, Field(pattern=rf"^/?(({_STEP}|\*)/)*@?{_STEP}$")]
# A word that a set has for two verdicts is read as the first of them here.
_AS_READ = (Verdict.REJECT, Verdict.ACCEPT, Verdict.PARTIAL)


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


_ONE_OR_MORE = BeforeValidator(_listed)


class Part(Section):
    # Names or patterns. See `grammar.of` for how several go together.
    xsds: Annotated[list[str], _ONE_OR_MORE] = Field(alias="schema", min_length=1)
    # The set's, unless it is given here.
    namespace: str
    root: str
    version: ValuePath | None = None
    # Its parts, such as an id and a revision.
    reference: Annotated[list[ValuePath], _ONE_OR_MORE] = []
    transaction: ElementPath | None = None
    # Without it, transactions are named by their position.
    transaction_reference: InnerPath | ValuePath | None = None

    @cached_property
    def layout(self) -> Layout:
        raise NotImplementedError

    def _values(self, further: Mapping[str, str | None]) -> dict[str, str]:
        return _given({**further, "version": self.version, **_parts("reference", self.reference)})


class DocumentPart(Part):
    reference: Annotated[list[ValuePath], _ONE_OR_MORE] = Field(min_length=1)
    sender: ValuePath
    recipient: ValuePath
    transaction_type: ValuePath | Literal["/"] = "*"
    extra: dict[str, ValuePath] = {}
    # From each transaction down: what identifies a consumer, and the reference of the request that it answers.
    accounts: Annotated[list[InnerPath], _ONE_OR_MORE] = []
    answers: Annotated[list[InnerPath], _ONE_OR_MORE] = []
    # By path: the spelling in which `convert` writes the creation time there.
    created: dict[ValuePath, str] = {}
    # Where the envelope says how many transactions the document has.
    counts: Annotated[list[ValuePath], _ONE_OR_MORE] = []
    # As the set's own `defaults`, for this root alone.
    defaults: dict[str, str] = {}

    @cached_property
    def layout(self) -> Layout:
        is_by_root = not self.transaction or self.transaction_type == ROOT
        inner = {"reference": self.transaction_reference, "kind": None if is_by_root else self.transaction_type}
        values = self._values({**self.extra, "sender": self.sender, "recipient": self.recipient})
        kind = self.root if is_by_root else ""
        return Layout(values, self.transaction, _given(inner), self.accounts, self.answers, kind)


class AcknowledgementPart(Part):
    template: str
    # One path holds the document's whole reference. A list holds its parts, from the first.
    original_reference: ValuePath | Annotated[list[ValuePath], Field(min_length=1)]
    sender: ValuePath | None = None
    recipient: ValuePath | None = None
    status: ValuePath
    transaction_status: ValuePath | None = None
    # The set's words for each verdict, if it has any. The first is written; all are read.
    statuses: dict[Verdict, Annotated[list[str], _ONE_OR_MORE]] = {}
    sends_accept: bool = True
    transaction_accepted: str = "Accept"
    # The name of each element that gives a reason, wherever it stands, and the paths from there.
    reason: str = ""
    reason_text: str = ""
    reason_code: str = ""
    reason_line: str = ""
    # Written where a document's own value is missing, or would make the acknowledgement invalid.
    unknown: str = "unknown"

    @model_validator(mode="after")
    def _references_have_transactions(self) -> "AcknowledgementPart":
        if self.transaction_reference and not self.transaction:
            raise ValueError("transaction_reference needs transaction")
        return self

    @cached_property
    def layout(self) -> Layout:
        original = self.original_reference
        values = _parts("original_reference", [original] if isinstance(original, str) else original)
        inner = {"reference": self.transaction_reference, "kind": self.transaction_status}
        return Layout(
            self._values({**values, "sender": self.sender, "recipient": self.recipient, "status": self.status}),
            self.transaction,
            _given(inner) if self.transaction else {},
        )

    def words(self, verdict: Verdict) -> list[str]:
        return [word for word in self.statuses.get(verdict, ()) if word and word != ANY_OTHER]

    def word(self, verdict: Verdict) -> str:
        """The one to write. With no word of its own, a PartialAccept is an Accept that lists rejected transactions."""
        words = self.words(verdict) or (self.words(Verdict.ACCEPT) if verdict is Verdict.PARTIAL else [])
        return words[0] if words else ""

    def is_sent(self, verdict: Verdict) -> bool:
        return self.sends_accept or verdict is not Verdict.ACCEPT

    @property
    def can_say_partial(self) -> bool:
        """If it cannot, one invalid transaction costs the whole document: its sender must know what went on."""
        word = self.words(Verdict.PARTIAL)[:1]
        if word and word[0] not in self.words(Verdict.ACCEPT):
            return word[0] not in self.words(Verdict.REJECT)
        return bool(self.transaction) and self.sends_accept

    def verdict(self, said: Sequence[str], rejects_some: bool) -> Verdict | None:
        """From all that stands at the status's path: the gravest word counts. None if that cannot be told."""
        has_accept = bool(self.words(Verdict.ACCEPT))
        meant = {next((each for each in _AS_READ if word in self.words(each)), None) for word in said}
        # Where silence accepts, whatever is said rejects. A path to a child's name finds other children too.
        others_reject = ANY_OTHER in self.statuses.get(Verdict.REJECT, ()) or not (
            has_accept or is_of_names(self.status.rpartition("/")[2])
        )
        if Verdict.REJECT in meant or (meant == {None} and others_reject):
            return Verdict.REJECT
        if Verdict.PARTIAL in meant:
            return Verdict.PARTIAL
        if has_accept and Verdict.ACCEPT not in meant:
            return None
        is_wordless = set(self.words(Verdict.PARTIAL)) <= set(self.words(Verdict.ACCEPT))
        return Verdict.PARTIAL if rejects_some and is_wordless else Verdict.ACCEPT


class Request(Section):
    accept: str
    reject: str
    # What the practice distributor sends after its Accept.
    then: list[str] = []


class Replies(Section):
    """The paths start at the transaction."""

    # In a Reject: its codes, and its free text.
    reason_code: Annotated[list[InnerPath], _ONE_OR_MORE] = []
    reason_text: Annotated[list[InnerPath], _ONE_OR_MORE] = []
    # Where one type of reply serves both ways: what tells the two apart. The first word of each is written.
    status: Annotated[list[InnerPath], _ONE_OR_MORE] = []
    accepted: Annotated[list[str], _ONE_OR_MORE] = []
    rejected: Annotated[list[str], _ONE_OR_MORE] = []

    @model_validator(mode="after")
    def _status_has_words(self) -> "Replies":
        if self.status and not (self.accepted and self.rejected):
            raise ValueError("status needs accepted and rejected")
        return self


class Practice(Section):
    # By account: the reason with which its requests are rejected, and where in a Reject that goes.
    rejects: dict[str, str] = {}
    reason: InnerPath = "*/Reason"


class Participant(Section):
    """A kind of market participant, for the documents that we make."""

    type: str
    name: str
    # Patterns, with * for anything: its ids, and the types that it sends.
    ids: list[str] = []
    sends: list[str] = []


class Manifest(Section):
    name: str = Field(pattern=NAME)
    title: str = ""
    namespace: str
    version: str | None = None
    documents: list[DocumentPart] = Field(alias="document", min_length=1)
    # Without one, the set's documents are answered with the bundled acknowledgement.
    acknowledgement: AcknowledgementPart | None = None
    requests: dict[str, Request] = {}
    replies: Replies = Replies()
    practice: Practice = Practice()
    participants: list[Participant] = Field([], alias="participant")
    # The copy in the folder of each schema that the XSDs name by a URL or an absolute path.
    locations: dict[str, str] = {}
    # Values for generated documents: by the names above, by the end of a path, or by the name of a type.
    samples: dict[str, str] = {}
    # What a document made from a spreadsheet says where it is told nothing, by the names above or by paths.
    defaults: dict[str, str] = {}

    @cached_property
    def answered_by(self) -> dict[str, list[str]]:
        """For each type of reply, the types of request that it answers. One Reject may serve for several."""
        found: dict[str, list[str]] = {}
        for request, each in self.requests.items():
            for reply in {each.accept, each.reject}:
                found.setdefault(reply, []).append(request)
        return found

    def result_of(self, reply: str) -> Literal["accepted", "rejected"] | None:
        """None for a type that serves both ways."""
        pairs = [self.requests[each] for each in self.answered_by[reply]]
        accepts, rejects = any(each.accept == reply for each in pairs), any(each.reject == reply for each in pairs)
        return None if accepts and rejects else "accepted" if accepts else "rejected"

    @property
    def reason_codes(self) -> list[str]:
        return self.replies.reason_code or [self.practice.reason]

    def participant(self, party_id: str) -> Participant | None:
        return next((each for each in self.participants if _fits(party_id, each.ids)), None)

    def usual(self, part: DocumentPart, sender: str, recipient: str) -> dict[str, str]:
        """The defaults, by path. If they name two parties who have now changed places, their values go with them."""
        paths = part.layout.values
        found = {paths.get(name, name): text for name, text in (self.defaults | part.defaults).items()}
        if sender != found.get(part.recipient) and recipient != found.get(part.sender):
            return found
        opposite = {path: paths.get(other_side(name)) for name, path in paths.items()}
        return found | {path: found[other] for path, other in opposite.items() if other in found}

    def sides(self, kind: str, sender: str, recipient: str) -> dict[str, str]:
        """Each one's type and name: by its id, or else as the other's counterpart, or else by who sends this kind."""
        one, other = self.participant(sender), self.participant(recipient)
        free = [each for each in self.participants if each not in (one, other)]
        one = one or next((each for each in free if _fits(kind, each.sends)), next(iter(free), None))
        other = other or next((each for each in free if each != one), None)
        found = {"sender": one, "recipient": other}
        return {
            f"{side}_{what}": getattr(each, what) for side, each in found.items() if each for what in ("type", "name")
        }

    @model_validator(mode="before")
    @classmethod
    def _hand_down(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Each part has the set's namespace, and each further root the first one's keys, unless it gives its own."""
        documents = given.get("document")
        documents = documents if isinstance(documents, list) else [documents]
        if not (documents and all(isinstance(each, dict) for each in documents)):
            return given
        namespace = given.get("namespace", documents[0].get("namespace"))
        inherited = {"namespace": namespace or ""}
        first = {key: value for key, value in documents[0].items() if key != "defaults"}
        # An empty value takes away a key that the first root has.
        merged = [
            {key: value for key, value in (inherited | first | each).items() if value != "" or key == "namespace"}
            for each in documents
        ]
        handed = {**({} if namespace is None else inherited), **given, "document": merged}
        if isinstance(answer := given.get("acknowledgement"), dict):
            handed["acknowledgement"] = inherited | answer
        return handed

    @model_validator(mode="after")
    def _roots_can_be_told_apart(self) -> "Manifest":
        if self.version and not any(part.version for part in self.documents):
            raise ValueError("version needs document.version, the path to it")
        roots = [(part.namespace, part.root) for part in self.documents]
        if twice := next((root for root in roots if roots.count(root) > 1), None):
            raise ValueError(f"document.root: {twice[1]} is there twice; for several XSDs, make `schema` a list")
        return self


def other_side(name: str) -> str:
    """For example, recipient_type for sender_type. Empty if the name is not a party's."""
    side, joint, rest = name.partition("_")
    return _OPPOSITE[side] + joint + rest if side in _OPPOSITE else ""


def _fits(text: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(text.upper(), each.upper()) for each in patterns)


def _given(paths: Mapping[str, str | None]) -> dict[str, str]:
    return {name: path for name, path in paths.items() if path}


def _parts(name: str, paths: Sequence[str]) -> dict[str, str]:
    return {part_name(name, position): path for position, path in enumerate(paths)}
