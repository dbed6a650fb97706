"""Open and read a message of the Ontario market, and hand it on as a document or as an acknowledgement."""

import os
from pathlib import Path

from ebthub.basics import files
from ebthub.core.custody import faults
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.workspace import Workspace
from ebthub.core.parties.parties import Party
from ebthub.documents import reading
from ebthub.documents.terms import Term
from ebthub.documents.xml_stream import Unreadable
from ebthub.markets.ontario import answers, schema_terms
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.document import Document
from ebthub.pgp.faults import Unopenable
from ebthub.pgp.keyring import Opened


class Processing:
    def __init__(self, scratch: Path) -> None:
        self._catalogue = catalogue = Catalogue(scratch)
        # A Directory names the two kinds by the bundled set's roots, whatever set a document is in.
        self._document_kind = catalogue.bundled.document.root
        self._answer_kind = catalogue.bundled.acknowledgement.root

    def __call__(self, workspace: Workspace, message: Message, uploader: Party) -> Outcome:
        facts = Facts()
        try:
            # The practice distributor's documents are made here, and have no signature.
            opened = (
                Opened(workspace.load(message.payload), "")
                if message.details.clear
                else workspace.open(message, uploader)
            )
            facts.signer = opened.signer or None
            facts.digest = opened.digest()
            terms = workspace.roster(schema_terms.every)
            sets = schema_terms.in_order(workspace.roster(self._catalogue.sets), terms, message.received_at)
            size = opened.content.seek(0, os.SEEK_END)
            if size > reading.HEAD and (sides := reading.peek(opened.content, sets, workspace.hub.settings.limits)):
                workspace.tell_pair(*sides, size)
            twin = (
                files.twin(opened.content) if size > reading.HEAD and uploader.options.get("validate", True) else None
            )
            found = reading.read(opened.content, sets, workspace.hub.settings.limits, twin)
            facts.kind = self._answer_kind if found.is_acknowledgement else self._document_kind
            facts.reference, facts.sender, facts.recipient = map(found.value, ("reference", "sender", "recipient"))
            if found.is_acknowledgement:
                return answers.outcome_of(workspace, message, uploader, found, facts)
            workspace.tell_pair(facts.sender, facts.recipient, size)
            term = terms.get(found.schemas.name, Term())
            return Document(workspace, message, uploader, found, facts, self._answer_kind, term).outcome()
        except (Unopenable, Unreadable) as error:
            return faults.reported(message, faults.kind_of(error), error, facts)
