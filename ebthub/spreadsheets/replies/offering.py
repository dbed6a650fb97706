"""Write the reply sheet, with all filled in that the requests themselves can say."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ebthub.basics.text import one_line
from ebthub.documents.model import values
from ebthub.documents.model.shapes import Node, Steps
from ebthub.spreadsheets import describing
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.files.sheets import Column, Sheet, Value
from ebthub.spreadsheets.received import Element, Received, local
from ebthub.spreadsheets.replies.answers import (
    ANSWER,
    DETAILS,
    REQUEST_TYPE,
    REQUESTER,
    WORDS,
    Answer,
    Answers,
    Request,
)
from ebthub.transactions.outcomes import Outcome

# A request's texts, by their paths from the element that tells its type.
Said = dict[Steps, list[str]]

_LONGEST_DETAILS = 1000
_OWN_COLUMNS = (
    Column(REQUESTER, note="Who asked. Do not change this."),
    Column(REQUEST_TYPE, note="What was asked. Do not change this."),
    Column(DETAILS, note="What the request says. This is not sent."),
    Column(ANSWER, "string", "Accept or Reject. Leave it empty to answer later.", True, list(WORDS.values())),
)


def said_in(received: Received, wanted: Mapping[int, Request]) -> Iterator[tuple[Request, Said]]:
    """`wanted` is by position in the document."""
    for position, (kind, element) in enumerate(received.transactions()):
        if position in wanted:
            yield wanted[position], _texts(element, () if kind.value else kind.body)
    if received.form.is_whole:
        yield wanted[0], _texts(received.envelope, ())


def sheet(requests: Iterable[tuple[Request, Said]], answers: Answers) -> Sheet:
    lines, offered = [], dict[Answer, None]()
    for request, said in requests:
        both = answers.to(request.schemas, request.kind).values()
        offered |= dict.fromkeys(both)
        known = {answer.labels[field]: text for answer in both for field, text in _known(answer, request, said)}
        shown = {request.reference, *(each.text for each in known.values())}
        rest = (
            f"{path[-1].lstrip('@')}: {text}" for path, texts in said.items() for text in texts if text not in shown
        )
        own = {REQUESTER: request.requester, REQUEST_TYPE: request.kind}
        own[DETAILS] = one_line("; ".join(rest), _LONGEST_DETAILS)
        lines.append({label: Value(text) for label, text in own.items() if text} | known)
    return Sheet("Replies", [*_OWN_COLUMNS, *_columns(sorted(offered, key=_is_accept))], lines)


def _is_accept(answer: Answer) -> bool:
    return answer.result is Outcome.ACCEPTED


def _columns(offered: Iterable[Answer]) -> Iterator[Column]:
    """Replies of several types share a column where their fields have one name."""
    sharing: dict[str, list[tuple[Answer, Column]]] = {}
    for answer in offered:
        for field, label in answer.labels.items():
            if field is answer.naming:
                column = Column(label, note="The request's reference. Do not change this.", is_required=True)
            elif field in answer.around:
                listed = list(describing.choices(field))
                column = Column(label, field.primitive, f"Required. {describing.what(field)}", True, listed)
            else:
                (column,) = describing.columns(answer.form, answer.kind, [field])
            sharing.setdefault(label, []).append((answer, column))
    for label, uses in sharing.items():
        first, columns = uses[0][1], [column for _, column in uses]
        types = ", ".join(dict.fromkeys(answer.kind.name for answer, _ in uses))
        listed = [each for column in columns for each in column.choices] if all(c.choices for c in columns) else []
        yield replace(first, label=label, note=f"For {types}. {first.note}", choices=list(dict.fromkeys(listed)))


def _known(answer: Answer, request: Request, said: Said) -> Iterator[tuple[Node, Value]]:
    yield answer.naming, Value(request.reference)
    kind, required = answer.kind, columns_of(answer.kind).required
    # A default of the reply's own root, such as the code of its step in a process, must differ from the request's.
    own = {answer.naming, *answer.reasons, *answer.status, *map(answer.form.field, answer.part.defaults)}
    # A later part of a reference must differ too.
    own |= set(map(answer.form.field, answer.part.reference))
    named = {answer.form.field(path): request.values.get(name) for name, path in answer.part.layout.values.items()}
    for field in (each for each in answer.labels if each not in own and each.has_value):
        texts = said.get(_below(field.path[len(kind.node.path) :], () if kind.value else kind.body), [])
        if field in answer.around:
            texts = list(filter(None, [named.get(field)]))
        if not texts and field in required:
            texts = [text for path, each in said.items() if path[-1] == field.name for text in each]
            texts = texts or (list(request.accounts) if field in answer.accounts else [])
        texts = [each.rpartition(":")[2] for each in texts] if field.variants else texts
        if len(texts) == 1 and (field.simple is None or values.is_valid(field.simple, texts[0])):
            yield field, Value(texts[0], "string" if field in answer.accounts else field.primitive)


def _texts(element: Element, body: Steps) -> Said:
    found: Said = {}

    def gather(each: Element, path: Steps) -> None:
        own = [((*path, f"@{str(name).rpartition('}')[2]}"), str(text)) for name, text in each.items()]
        for at, text in (*own, (path, each.text or "")):
            if text.strip():
                found.setdefault(_below(at, body) or (local(each),), []).append(text.strip())
        for child in each:
            gather(child, (*path, local(child)))

    gather(element, ())
    return found


def _below(path: Steps, body: Steps) -> Steps:
    return path[len(body) :] if path[: len(body)] == body else path
