"""A file once it is decrypted, going either way: what it is, and whether these two parties may exchange it."""

import itertools
from dataclasses import dataclass, field
from typing import IO

from ebthub.basics.text import looks_like_xml, one_line
from ebthub.core.custody import repeats
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.workspace import Workspace
from ebthub.core.indexing import Listing
from ebthub.core.parties.parties import Party
from ebthub.markets.naesb import terms
from ebthub.markets.naesb.files import dictionaries, flat_files
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport.codes import Fault
from ebthub.markets.naesb.x12 import answers, envelopes
from ebthub.markets.naesb.x12.envelopes import INTERCHANGE, Interchange, NotX12
from ebthub.pgp import mime

CONTENT_TYPES = {"X12": "application/EDI-X12", "FF": "text/csv", "XML": "application/xml"}
_USAGE_FLAGS = {"test": "T", "production": "P"}


@dataclass
class Content:
    file: IO[bytes]
    format: str
    interchanges: list[Interchange] = field(default_factory=list)

    def items(self) -> Listing:
        found = []
        for interchange in self.interchanges:
            for answer in interchange.answers():
                fault = None if answer.accepts else f"answered {answer.status}"
                kind = "TA1" if answer.kind == INTERCHANGE else "997"
                found.append((f"{answer.kind} {answer.control}", kind, fault))
            for group in (each for each in interchange.groups if not each.is_acknowledgement):
                whole = interchange.fault or "".join(answers.GROUP_ERRORS[code] for code in group.errors[:1])
                for each in group.sets:
                    fault = answers.SET_ERRORS[each.errors[0]] if each.errors else whole or None
                    found.append((one_line(each.control), one_line(each.kind), fault))
        return Listing.of(found)


def format_of(head: bytes) -> str:
    return "X12" if envelopes.looks_like(head) else "XML" if looks_like_xml(head) else "FF"


def read(workspace: Workspace, file: IO[bytes], stated: str | None) -> Content:
    """Without the MIME headers that some senders put first. Raises Fault."""
    file = mime.without_headers(file, workspace.file)
    content = Content(file, stated or format_of(file.read(1024)))
    file.seek(0)
    if content.format == "X12":
        try:
            content.interchanges = envelopes.read(file.read())
        except NotX12 as error:
            raise Fault("EEDM702", str(error)) from None
    elif content.format == "FF":
        with workspace.hub.read() as tx:
            dictionary = dictionaries.installed(tx)
        if found := list(itertools.islice(flat_files.errors(file, dictionary), 10)):
            raise Fault("EEDM702", "; ".join(found))
    return content


def require_agreed(content: Content, sender: Party, receiver: Party, agreed: Terms) -> None:
    if content.format not in agreed.formats:
        raise Fault("EEDM703", f"the format {content.format} is not agreed")
    for interchange in content.interchanges:
        for party, isa_id, position in ((sender, interchange.sender, 2), (receiver, interchange.receiver, 3)):
            if not terms.owns_isa_id(party, isa_id):
                raise Fault("EEDM701", f"the ISA id {isa_id[:15]} is not that of {party.duns}")
            for gs_id in (group.header[position] for group in interchange.groups):
                if not terms.owns_gs_id(party, gs_id):
                    raise Fault("EEDM701", f"the GS id {gs_id[:15]} is not that of {party.duns}")
        if _USAGE_FLAGS.get(agreed.usage) not in (None, interchange.header[15].upper()):
            raise Fault("EEDM703", f"only {agreed.usage} data is agreed, and ISA15 says otherwise")


def reuse_warning(workspace: Workspace, message: Message, content: Content, facts: Facts) -> str | None:
    """Only a warning: control numbers wrap around, and start anew with a new translator."""
    if not content.interchanges:
        return None
    with workspace.hub.read() as tx:
        other = repeats.identical(tx, message, facts, same_content=False)
    return f"warning: another file, {other.doc_id}, had this interchange control number" if other else None
