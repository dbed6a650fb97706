"""Let an operator read a document. It holds consumers' data, so the reading is audited first."""

import codecs

from ebthub.basics.errors import NotFound
from ebthub.core import audit
from ebthub.core.custody import mailboxes, messages
from ebthub.core.custody.workspace import private_workspace
from ebthub.core.hub import Hub

MOST_SHOWN = 256 * 1024


def view(hub: Hub, actor: str, doc_id: str) -> tuple[str, bool]:
    """The text of a message or of a delivery, and whether that is all of it."""
    with hub.change(actor) as tx:
        found = messages.find(tx, doc_id) or mailboxes.find(tx, doc_id)
        if found is None:
            raise NotFound("there is no such message")
        audit.record(tx, "content.viewed", doc_id)
    with private_workspace(hub) as workspace:
        content = workspace.load(found.payload) if found.details.clear else workspace.unseal(found.payload).content
        head, whole = content.read(MOST_SHOWN), not content.read(1)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return head.decode("utf-16", "replace"), whole
    try:
        return codecs.getincrementaldecoder("utf-8-sig")().decode(head, whole), whole
    except UnicodeDecodeError:
        # Only for the eye: the evidence bundle has the bytes.
        return head.decode("cp1252", "replace"), whole
