"""What makes a schema set usable: its paths find things, and its acknowledgements are valid and read back."""

import io
import random
import time
from contextlib import suppress

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.basics.verdicts import Verdict
from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading, samples
from ebthub.documents.acknowledgement import Author, BadAcknowledgement, InvalidResult
from ebthub.documents.judgement import Judgement, Problem
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import BadSet, SchemaSet
from ebthub.documents.xml_stream import Unreadable

_AWKWARD = Problem("InvalidTransaction", 'Name: "<Côté & Fils>" is not a name', 7)
_SEEDS = 4


def prove(schemas: SchemaSet, author: Author | None) -> None:
    """Raises BadSet. With no `author`, there is no hub whose id the acknowledgements must be able to hold."""
    for form in samples.Sampler(schemas).forms:
        with schemas.blaming(form.part, "schema"):
            document = _sample(form)
        with schemas.blaming(schemas.acknowledgement, "template"):
            for original, judged in _trials(document):
                _try(original, judged, author or stand_in(document))


def stand_in(document: Reading) -> Author:
    """Who acknowledges where there is no hub. A set may allow only ids of its own market's form."""
    for name in ("CHECK", document.value("recipient"), document.value("sender")):
        with suppress(InvalidResult):
            author = Author(name, "ebthub check", is_hub=True)
            _write(document, judgement.rejection(_AWKWARD), author, io.BytesIO())
            return author
    return Author("CHECK", "ebthub check", is_hub=True)


def _sample(form: samples.Form) -> Reading:
    """With two transactions if the schema allows it. A schema may have rules that only some samples happen to keep."""
    schemas, part, problem = form.schemas, form.part, None
    for count, seed in ((count, seed) for count in (2, 1) for seed in range(_SEEDS)):
        sample = form.document(form.types[:1] * count, (), random.Random(seed), {})
        document = reading.read(io.BytesIO(sample.content), [schemas], Limits())
        judged = judgement.judge(document, io.BytesIO)
        if judged.verdict is not Verdict.ACCEPT:
            problem = problem or (judged.problems or judged.faults[min(judged.faults)])[0].text
        else:
            references = tuple(each.reference for each in document.outline.transactions)
            if references != sample.transactions:
                raise schemas.fault(part, "transaction", f"{part.transaction} does not find a document's transactions")
            if part.transaction_reference and references[0].startswith("#"):
                cause = f"a transaction has no {part.transaction_reference}; without this key, they go by position"
                raise schemas.fault(part, "transaction_reference", cause)
            return document
    raise HubError(f"a document made from it is not accepted: {problem}. [samples] can give values that fit")


def _trials(document: Reading) -> list[tuple[Reading, Judgement]]:
    schemas, count = document.schemas, len(document.outline.transactions)
    # A document of which nothing can be read must still get its rejection.
    blank = reading.read(io.BytesIO(b"<nothing/>"), [schemas], Limits())
    trials = [
        (document, Judgement(Verdict.ACCEPT)),
        (document, judgement.rejection(_AWKWARD, Problem("UnknownRecipient", "no such recipient"))),
        (blank, judgement.rejection(_AWKWARD)),
    ]
    if count > 1 and schemas.acknowledgement.can_say_partial:
        trials.append((document, Judgement(Verdict.PARTIAL, (), {0: [_AWKWARD]})))
    if count:
        everything = dict.fromkeys(range(count), (_AWKWARD, _AWKWARD))
        trials.append((document, Judgement(Verdict.REJECT, [_AWKWARD], everything)))
    return trials


def _write(original: Reading, judged: Judgement, author: Author, target: io.BytesIO) -> None:
    try:
        acknowledgement.write(original, judged, author, new_doc_id(time.time()), time.time(), target)
    except Unreadable as error:
        raise HubError(f"the {judged.verdict} of {original.schemas.template_file.name} is {error}") from None


def _try(original: Reading, judged: Judgement, author: Author) -> None:
    schemas, written = original.schemas, io.BytesIO()
    part, template = schemas.acknowledgement, schemas.template_file.name

    def fault(key: str, cause: str) -> BadSet:
        return schemas.fault(part, key, f"the {judged.verdict} of {template} {cause}")

    try:
        _write(original, judged, author, written)
    except InvalidResult:
        message = schemas.grammars(part)[0].invalidities(written)[0].message
        hint = "" if original.value("reference") else ", to an unreadable document; `unknown` sets what stands in"
        raise HubError(f"{template} gives an invalid {judged.verdict}{hint}: {message}") from None
    answer = reading.read(written, [schemas], Limits())
    if not answer.is_acknowledgement:
        raise fault("root", f"is not a {part.root}")
    for key, path in part.layout.values.items():
        if not answer.value(key) and original.value("reference") and key != "status":
            raise fault(key, f"has nothing at {path}")
    try:
        told = acknowledgement.read(answer)
    except BadAcknowledgement as error:
        raise fault("status" if "status" in str(error) else "template", f"cannot be read back: {error}") from None
    if told.verdict != judged.verdict:
        raise fault("statuses", f"reads back as {told.verdict}")
    if original.value("reference") not in ("", told.original_reference):
        raise fault("original_reference", "does not carry the document's reference")
