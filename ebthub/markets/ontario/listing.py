"""A document's transactions for the index, as its schema set declares them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ebthub.archive.backfill import Relist
from ebthub.core.custody.messages import Message
from ebthub.core.custody.workspace import Workspace
from ebthub.core.indexing import Listing
from ebthub.documents import reading
from ebthub.documents.judgement import Problem
from ebthub.documents.reading import Reading
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.transactions import replies


def transactions(found: Reading, faults: Mapping[int, Sequence[Problem]]) -> Listing:
    manifest = found.schemas.manifest
    asked_by = manifest.answered_by
    inside = found.contents
    answering = {position: (each, inside.kinds[position]) for position, each in inside.answers.items()}
    return Listing(
        inside.references,
        inside.kinds,
        {position: problems[0].summary for position, problems in faults.items()},
        {position: (each, asked_by[kind]) for position, (each, kind) in answering.items() if kind in asked_by},
        inside.accounts,
        inside.account_positions,
        manifest.requests,
        replies.read(found, with_text=False),
    )


def names(found: Reading) -> list[str]:
    return [found.value("sender_name"), found.value("recipient_name")]


def relister(scratch: Path) -> Relist:
    catalogue = Catalogue(scratch)

    def relist(workspace: Workspace, message: Message) -> tuple[Listing, list[str]]:
        with workspace.hub.read() as tx:
            sets = catalogue.sets(tx)
        content = (
            workspace.load(message.payload) if message.details.clear else workspace.unseal(message.payload).content
        )
        found = reading.read(content, sets, workspace.hub.settings.limits)
        return transactions(found, {}), names(found)

    return relist
