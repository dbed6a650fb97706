"""The practice distributor: a counterpart inside the hub, for test participants alone. What it says is made up."""

import io
import secrets
from collections.abc import Callable, Container, Iterator
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.core.custody import messages
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.messages import Message
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars
from ebthub.documents.reading import Reading

MOST_ANSWERED = 500


def is_it(party: Party) -> bool:
    return bool(party.options.get("practice"))


def set_up(hub: Hub, actor: str) -> str:
    """Returns its id."""
    own = hub.settings.hub
    with hub.read() as tx:
        existing = parties.find(tx, party_id := f"{own.id}-PRACTICE-DISTRIBUTOR")
    if existing is None:
        options = {"test": True, "discard": True, "practice": True}
        given = Particulars("Practice Distributor", party_id, secrets.token_hex(), own.operator_email, options=options)
        registration.add_with_keys(hub, actor, Role.SUBSCRIBER, party_id, given, [])
    elif not is_it(existing):
        raise HubError(f"{party_id} exists, and is not the practice distributor")
    return party_id


def replies(
    workspace: Workspace, message: Message, found: Reading, invalid: Container[int]
) -> Iterator[Callable[[Tx], object]]:
    """Each enters as an upload of the practice distributor's own, and takes the usual path from there."""
    from ebthub.documents.samples import Sampler

    manifest, sampler, own = found.schemas.manifest, Sampler(found.schemas), found.value("recipient")
    documents: dict[str, list[tuple[str, dict[str, str]]]] = {"": []}
    for position, each in enumerate(found.outline.transactions[:MOST_ANSWERED]):
        if position in invalid or (request := manifest.requests.get(each.kind)) is None:
            continue
        account = next(iter(each.accounts), "")
        refusal, about = manifest.practice.rejects.get(account), {"account": account, "answers": each.reference}
        documents[""].append(
            (request.reject, about | {manifest.practice.reason: refusal}) if refusal else (request.accept, about)
        )
        for kind in () if refusal else request.then:
            documents.setdefault(kind, []).append((kind, {"account": account}))
    sides = {
        "sender": own,
        "sender_name": "Practice Distributor",
        "recipient": found.value("sender"),
        "recipient_name": found.value("sender_name") or None,
    }
    for number, listed in enumerate(filter(None, documents.values()), 1):
        kinds, inside = zip(*listed, strict=True)
        reference = f"P{number}-{message.doc_id}"
        made = sampler.document(kinds, seed=reference, values={**sides, "reference": reference}, inside=inside)
        content = workspace.keep(io.BytesIO(made.content))
        yield partial(
            messages.accept, market=message.market, party_id=own, content=content, details=Arrival(clear=True)
        )
