"""The blank spreadsheet of a type."""

from collections.abc import Sequence

from ebthub.basics.errors import HubError
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets import addresses, choosing, describing, narrowing
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.envelopes import Envelope
from ebthub.spreadsheets.files.sheets import Sheet


def blank(sets: Sequence[SchemaSet], kind: str, sender: str = "", recipient: str = "") -> Sheet:
    form, chosen = choosing.choose(sets, kind)
    if chosen is None:
        raise HubError("a template is for one type")
    if narrowing.is_needed(form):
        form = narrowing.narrowed(form, ())
        chosen = form.kind(chosen.name)
    assert isinstance(form.part, DocumentPart)
    parties = [form.field(form.part.layout.values[side]) for side in ("sender", "recipient")]
    columns = describing.columns(form, chosen, (each for each in columns_of(chosen).fields if each not in parties))
    envelope = Envelope.unaddressed(form)
    wanted = list(map(envelope.name, (*envelope.lacking, *envelope.dated)))
    address = addresses.rows(form, chosen, {"sender": sender, "recipient": recipient}, wanted)
    return Sheet(chosen.name, columns, (), address)
