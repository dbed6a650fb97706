"""What the replies in a document say: whether each accepts or rejects, and why."""

import re
from collections.abc import Sequence

from ebthub.documents import outline
from ebthub.documents.paths import Layout
from ebthub.documents.reading import Reading
from ebthub.documents.schema_set import SchemaSet
from ebthub.transactions.outcomes import Outcome, Reply

# Such as A13, or 07. No name or account number is this short.
_BRIEF_CODE = re.compile(r"[A-Z]{0,3}[0-9]{1,3}")
_MOST_REASONS = 10


def read(found: Reading, *, with_text: bool) -> dict[int, Reply]:
    """By position. Without the text, a reason is only its codes, which cannot quote a consumer."""
    manifest, kinds = found.schemas.manifest, found.contents.kinds
    by_type = {kind: Outcome(word) if (word := manifest.result_of(kind)) else None for kind in manifest.answered_by}
    results = {at: by_type[kinds[at]] for at in found.contents.answers if kinds[at] in by_type}
    if None in results.values():
        said = _values(found, manifest.replies.status)
        results = {at: result or _by_status(found.schemas, said.get(at, [])) for at, result in results.items()}
    if Outcome.REJECTED not in results.values():
        return {at: Reply(result) for at, result in results.items()}
    # The glossary knows only the XSDs that have been loaded.
    listed = found.schemas.glossary.listed if found.grammars else set()
    codes = _values(found, manifest.reason_codes)
    texts = _values(found, manifest.replies.reason_text) if with_text else {}

    def reason(position: int) -> str:
        own = [each for each in codes.get(position, ()) if with_text or each in listed or _BRIEF_CODE.fullmatch(each)]
        parts = (", ".join(own[:_MOST_REASONS]), "; ".join(texts.get(position, [])[:_MOST_REASONS]))
        return ": ".join(filter(None, parts))

    return {at: Reply(result, reason(at) if result is Outcome.REJECTED else "") for at, result in results.items()}


def _by_status(schemas: SchemaSet, said: Sequence[str]) -> Outcome | None:
    words = schemas.manifest.replies
    if not set(said).isdisjoint(words.rejected):
        return Outcome.REJECTED
    return None if set(said).isdisjoint(words.accepted) else Outcome.ACCEPTED


def _values(found: Reading, paths: Sequence[str]) -> dict[int, list[str]]:
    """All that each transaction has at these paths. It takes a pass of its own over the file."""
    if not paths:
        return {}
    usual = found.part.layout
    # Accounts are the values of which the outline keeps any number for a transaction.
    layout = Layout(usual.values, usual.transaction, accounts=paths, kind=usual.kind)
    contents, values = outline.read(found.file, layout, found.limits).contents, dict[int, list[str]]()
    for position, text in zip(contents.account_positions, contents.accounts, strict=True):
        values.setdefault(position, []).append(text)
    return values
