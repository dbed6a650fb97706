"""Before a schema set is installed: show that its paths find things and its acknowledgements are valid."""

import io

from ebthub.config import Limits
from ebthub.core.states import Verdict
from ebthub.ebt.pipe import acknowledgement, judgement, reading, samples, validation
from ebthub.ebt.pipe.acknowledgement import Author, InvalidResult
from ebthub.ebt.pipe.judgement import Judgement, Problem
from ebthub.ebt.pipe.reading import Reading
from ebthub.ebt.pipe.schema_set import SchemaSet
from ebthub.ebt.pipe.xml_stream import Unreadable
from ebthub.errors import HubError

_AWKWARD = Problem("InvalidTransaction", 'Name: "<Côté & Fils>" is not a name', 7)


def prove(schemas: SchemaSet, author: Author, reference: str, now: float) -> None:
    sampler = samples.Sampler(schemas)
    sample = sampler.document(sampler.types[:1] * 2)
    document = reading.read(io.BytesIO(sample.content), [schemas], Limits())
    if problem := judgement.judge(document, io.BytesIO).summary:
        raise HubError(f"a document made from the schemas is not accepted: {problem}")
    if tuple(each.reference for each in document.outline.transactions) != sample.transactions:
        raise HubError("document.transaction and transaction_reference do not find a document's transactions")

    # A document of which nothing can be read must still get its rejection.
    blank = reading.read(io.BytesIO(b"<nothing/>"), [schemas], Limits())
    trials = [
        (document, Judgement(Verdict.ACCEPT)),
        (document, judgement.rejection(_AWKWARD, Problem("UnknownRecipient", "no such recipient"))),
        (blank, judgement.rejection(_AWKWARD)),
    ]
    if sample.transactions:
        everything = dict.fromkeys(range(len(sample.transactions)), (_AWKWARD, _AWKWARD))
        trials.append((document, Judgement(Verdict.PARTIAL, (), {0: [_AWKWARD]})))
        trials.append((document, Judgement(Verdict.REJECT, [_AWKWARD], everything)))
    for original, judged in trials:
        _try(original, judged, author, reference, now)


def _try(original: Reading, judged: Judgement, author: Author, reference: str, now: float) -> None:
    schemas, written = original.schemas, io.BytesIO()
    try:
        acknowledgement.write(original, judged, author, reference, now, written)
    except InvalidResult as error:
        found = validation.invalidities(written, schemas.schema(schemas.acknowledgement))
        raise HubError(f"{error}: {found[0].message}") from None
    except Unreadable as error:
        raise HubError(f"the template's {judged.verdict} is {error}") from None
    answer = reading.read(written, [schemas], Limits())
    if not answer.is_acknowledgement:
        raise HubError("the template does not write the element named in acknowledgement.root")
    told = acknowledgement.read(answer)
    if told.verdict != judged.verdict:
        raise HubError(f"the template's {judged.verdict} reads back as {told.verdict}")
    if original.value("reference") not in ("", told.original_reference):
        raise HubError(f"the template's {judged.verdict} does not carry the document's reference")
