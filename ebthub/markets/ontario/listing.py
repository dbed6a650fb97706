"""A document's transactions for the index, as its schema set declares them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ebthub.archive.backfill import Relist
from ebthub.core.custody.messages import Message
from ebthub.core.custody.workspace import Workspace
from ebthub.core.indexing import ListedTransaction
from ebthub.documents import reading
from ebthub.documents.judgement import Problem
from ebthub.documents.reading import Reading
from ebthub.markets.ontario.catalogue import Catalogue


def transactions(found: Reading, faults: Mapping[int, Sequence[Problem]]) -> list[ListedTransaction]:
    requests = found.schemas.manifest.requests
    asked_by = {reply: request for request, each in requests.items() for reply in (each.accept, each.reject)}
    return [
        ListedTransaction(
            each.reference,
            each.kind,
            faults[position][0].summary if position in faults else None,
            each.accounts,
            each.kind in requests,
            (each.answers, asked_by[each.kind]) if each.answers and each.kind in asked_by else None,
        )
        for position, each in enumerate(found.outline.transactions)
    ]


def names(found: Reading) -> list[str]:
    return [found.value("sender_name"), found.value("recipient_name")]


def relister(scratch: Path) -> Relist:
    catalogue = Catalogue(scratch)

    def relist(workspace: Workspace, message: Message) -> tuple[list[ListedTransaction], list[str]]:
        with workspace.hub.read() as tx:
            sets = catalogue.sets(tx)
        content = (
            workspace.load(message.payload) if message.details.clear else workspace.unseal(message.payload).content
        )
        found = reading.read(content, sets, workspace.hub.settings.limits)
        return transactions(found, {}), names(found)

    return relist
