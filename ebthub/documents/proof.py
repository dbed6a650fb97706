"""What makes a schema set usable: it compiles, its paths find things, and its acknowledgements read back.

None of that rests on the sample generator.
"""

import io
import time
from collections.abc import Iterator
from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.basics.text import read_bytes
from ebthub.basics.verdicts import Verdict
from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.acknowledgement import Author, BadAcknowledgement, InvalidResult
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model import forms
from ebthub.documents.model.forms import Form
from ebthub.documents.model.shapes import steps
from ebthub.documents.paths import Contents, joined
from ebthub.documents.reading import Reading
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import BadSet, SchemaSet
from ebthub.documents.xml_stream import Unreadable

# In a set's folder: the operator's own documents and acknowledgements. They are never installed.
SAMPLES = "samples"
# Who acknowledges where there is no hub.
NOBODY = Author("CHECK", "ebthub check", is_hub=True)
_AWKWARD = Problem("InvalidTransaction", 'Name: "<Côté & Fils>" is not a name' + ", and so on" * 40, 7)


def prove(schemas: SchemaSet, author: Author = NOBODY, root: str | None = None) -> list[str]:
    """Raises BadSet, and returns warnings. With a `root`, the set's other documents are not tried."""
    parts = [each for each in schemas.documents if root in (None, each.root)] or [schemas.document]
    for part in (*parts, *schemas.parts[len(schemas.documents) :]):
        schemas.grammars(part)
    if root is None:
        schemas.share_models()
    warnings: list[str] = []
    own = list(_own_samples(schemas, warnings))
    for part in parts:
        documents = [each for each in own if each.part is part]
        if not documents:
            _check_paths(schemas, part, warnings)
        for document in documents or [_stand_in(schemas, part)]:
            with schemas.blaming(schemas.acknowledgement, "template"):
                answers = [_try(original, judged, author) for original, judged in _trials(document)]
            if documents and author is not NOBODY and answers[0] not in ("", author.id, document.value("sender")):
                warnings.append("the hub's id does not fit the acknowledgement, so it answers in each recipient's name")
    return list(dict.fromkeys(warnings))


def unsampled(schemas: SchemaSet) -> list[str]:
    """A warning for each type of which no sample can be made."""
    only = "Only `ebthub sample`, the practice distributor and certification are affected"
    try:
        sampler = Sampler(schemas)
        return [f"{cause}. {only}" for kind in sampler.types if (cause := sampler.obstacle(kind))]
    except HubError as error:
        return [f"no sample can be made: {error}. {only}"]


def xml_files(folder: Path) -> list[Path]:
    return sorted(each for each in folder.glob("[!.]*") if each.suffix.lower() == ".xml")


def _own_samples(schemas: SchemaSet, warnings: list[str]) -> Iterator[Reading]:
    for path in xml_files(schemas.folder / SAMPLES):
        try:
            found = reading.read(io.BytesIO(read_bytes(path)), [schemas], Limits())
        except Unreadable as error:
            warnings.append(f"{path} was not tried: {error}")
            continue
        if found.misfit or not found.accepted_by():
            warnings.append(f"{path} was not tried: {found.misfit or 'it is not valid under its schema'}")
        else:
            _check_sample(found, path)
            yield found


def _check_sample(found: Reading, path: Path) -> None:
    schemas, part = found.schemas, found.part
    if not isinstance(part, DocumentPart):
        try:
            acknowledgement.read(found)
        except BadAcknowledgement as error:
            key = "statuses" if "status" in str(error) else "original_reference"
            raise schemas.fault(part, key, f"{path.name} cannot be read: {error}") from None
        return
    for key in ("reference", "sender", "recipient"):
        if not found.value(key) or key in found.contents.doubtful:
            raise schemas.fault(part, key, f"{path.name} has no single value at {part.layout.values[key]}")
    if not found.contents.references or any(each.startswith("#") for each in found.contents.references):
        _check_paths(schemas, part, [])


def _check_paths(schemas: SchemaSet, part: DocumentPart, warnings: list[str]) -> None:
    """Against the schema, for want of a sample."""
    every = forms.of(schemas, part)
    try:
        for form in every:
            _ = form.root
    except BadSet as error:
        warnings.append(f"{error}, so its paths were not checked. Put a sample document in {schemas.folder / SAMPLES}")
        return
    for form in every:
        if fault := next(_wrong_paths(form, part), None):
            raise schemas.fault(part, *fault)


def _wrong_paths(form: Form, part: DocumentPart) -> Iterator[tuple[str, str]]:
    for name, path in part.layout.values.items():
        if name not in part.extra and form.root.lacks(steps(path)):
            yield name.partition(" ")[0], f"the schema has no {path} that holds text"
    if part.transaction and form.root.lacks(form.at):
        yield "transaction", f"the schema has no {part.transaction}"
    inner = part.transaction_reference
    if inner and form.transactions and all(each.lacks(steps(inner)) for each in form.transactions):
        yield "transaction_reference", f"a transaction has no {inner}; without this key, they go by position"


def _stand_in(schemas: SchemaSet, part: DocumentPart) -> Reading:
    """All that an acknowledgement needs to know of a document."""
    parts = ["D-1", *"1" * (len(part.reference) - 1)]
    values = {"reference": joined(parts), "sender": "ER-1", "recipient": "ED-2"}
    references = ["T-1", "T-2"] if part.transaction_reference else ["1", "2"]
    contents = Contents(values, {"reference": parts}, references=references[: 2 if part.transaction else 1])
    return Reading(io.BytesIO(), schemas, part, Limits(), contents)


def _trials(document: Reading) -> list[tuple[Reading, Judgement]]:
    part, count = document.schemas.acknowledgement, len(document.contents.references)
    # A document of which nothing can be read must still get its rejection.
    blank = Reading(io.BytesIO(), document.schemas, document.part, Limits())
    trials = [
        (document, judgement.rejection(_AWKWARD, Problem("UnknownRecipient", "no such recipient"))),
        (blank, judgement.rejection(_AWKWARD)),
    ]
    if part.sends_accept:
        trials.insert(0, (document, Judgement(Verdict.ACCEPT)))
    if document.part.transaction and count > 1 and part.can_say_partial:
        trials.append((document, Judgement(Verdict.PARTIAL, (), {0: [_AWKWARD]})))
    if document.part.transaction and count:
        everything = dict.fromkeys(range(count), (_AWKWARD,) * 20)
        trials.append((document, Judgement(Verdict.REJECT, [_AWKWARD] * 20, everything)))
    return trials


def _try(original: Reading, judged: Judgement, author: Author) -> str:
    """Returns whom the acknowledgement names as its sender."""
    schemas, written = original.schemas.answering, io.BytesIO()
    part, template = schemas.acknowledgement, schemas.template_file.name

    def fault(key: str, cause: str) -> BadSet:
        return schemas.fault(part, key, f"the {judged.verdict} of {template} {cause}")

    try:
        quoted = acknowledgement.write(original, judged, author, new_doc_id(time.time()), time.time(), written)
    except Unreadable as error:
        raise HubError(f"the {judged.verdict} of {template} is {error}") from None
    except InvalidResult:
        message = schemas.grammars(part)[0].invalidities(written)[0].message
        hint = "" if original.value("reference") else ", to an unreadable document"
        raise HubError(f"{template} gives an invalid {judged.verdict}{hint}: {message}") from None
    answer = reading.read(written, [schemas], Limits())
    if not answer.is_acknowledgement:
        raise fault("root", f"is not a {part.root} with something at original_reference and at status")
    for key, path in part.layout.values.items():
        if not answer.value(key) and original.value("reference") and key != "status" and " " not in key:
            raise fault(key, f"has nothing at {path}")
    try:
        told = acknowledgement.read(answer)
    except BadAcknowledgement as error:
        raise fault("status" if "status" in str(error) else "template", f"cannot be read back: {error}") from None
    if told.verdict != judged.verdict:
        hint = "; if this acknowledgement can only reject, set sends_accept = false" * (
            judged.verdict is Verdict.ACCEPT
        )
        raise fault("statuses", f"reads back as {told.verdict}{hint}")
    if original.value("reference") and quoted != told.original_reference:
        raise fault("original_reference", "does not carry the document's reference")
    return told.sender
