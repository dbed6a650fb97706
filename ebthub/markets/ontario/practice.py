"""The practice distributor: a counterpart inside the hub, for test participants alone. What it says is made up."""

import io
import secrets
from collections.abc import Container, Iterable, Iterator

from twisted.logger import Logger

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.core.custody.details import Arrival
from ebthub.core.custody.messages import Message, Upload
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Hub
from ebthub.core.parties import registration
from ebthub.core.parties.parties import Party, Role
from ebthub.core.parties.registration import Particulars
from ebthub.documents.manifest import other_side
from ebthub.documents.model.values import Suggested
from ebthub.documents.reading import Reading
from ebthub.documents.samples import NoSample, Sampler
from ebthub.markets.ontario.trials import trial_parties

MOST_ANSWERED = 500
_NAME = "Practice Distributor"
# A type, and the values inside it.
_Reply = tuple[str, dict[str, str]]

log = Logger()


def is_it(party: Party) -> bool:
    return bool(party.options.get("practice"))


def set_up(hub: Hub, actor: str) -> dict[str, list[str]]:
    """Returns its id, and the names of the sets that it serves. A set that cannot hold that id gets a further one."""
    own = hub.settings.hub
    served = trial_parties.for_each_set(hub, lambda sampler: sampler.party_id(f"{own.id}-PRACTICE-DISTRIBUTOR"))
    for party_id in served:
        existing = trial_parties.find_unclaimed(hub, party_id)
        if existing is None:
            options = {"test": True, "discard": True, "practice": True}
            given = Particulars(_NAME, party_id, secrets.token_hex(), own.operator_email, options=options)
            registration.add_with_keys(hub, actor, Role.SUBSCRIBER, party_id, given, [])
        elif not is_it(existing):
            raise HubError(f"{party_id} exists, and is not the practice distributor")
    return served


def replies(workspace: Workspace, message: Message, found: Reading, invalid: Container[int]) -> Iterator[Upload]:
    """Each enters as an upload of the practice distributor's own, and takes the usual path from there."""
    sampler, own = Sampler(found.schemas), found.value("recipient")
    sides = {other: text for name, text in found.contents.values.items() if text and (other := other_side(name))}
    sides["sender_name"] = _NAME
    created = local(message.received_at)
    for number, listed in enumerate(_in_documents(sampler, _wanted(found, invalid)), 1):
        kinds, inside = zip(*listed, strict=True)
        reference = Suggested(f"P{number}-{message.doc_id}")
        try:
            values = {**sides, "reference": reference}
            made = sampler.document(kinds, seed=reference, values=values, inside=inside, created=created)
        except NoSample:
            # Installing the set has warned of it. The cause may quote the request, so it stays out of the log.
            log.warn("Message {doc_id}: the practice distributor cannot make a reply", doc_id=message.doc_id)
            continue
        content = workspace.keep(io.BytesIO(made.content))
        yield Upload(message.market, own, content, details=Arrival(clear=True))


def _wanted(found: Reading, invalid: Container[int]) -> Iterator[tuple[str, _Reply]]:
    """The replies, and what follows them, each with a label. Those of one label may share a document."""
    # The outline has each transaction's accounts in their order.
    manifest, inside = found.schemas.manifest, found.outline.contents
    accounts: dict[int, str] = {}
    for position, number in zip(inside.account_positions, inside.accounts, strict=True):
        accounts.setdefault(position, number)
    for position, (reference, kind) in enumerate(zip(inside.references[:MOST_ANSWERED], inside.kinds, strict=False)):
        if position in invalid or (request := manifest.requests.get(kind)) is None:
            continue
        account = {"account": accounts.get(position, "")}
        about = account | {"answers": reference}
        if refusal := manifest.practice.rejects.get(account["account"]):
            yield "", (request.reject, about | {manifest.practice.reason: refusal})
        else:
            yield "", (request.accept, about)
            yield from ((each, (each, account)) for each in request.then)


def _in_documents(sampler: Sampler, wanted: Iterable[tuple[str, _Reply]]) -> Iterator[list[_Reply]]:
    groups: dict[tuple[str, object], list[_Reply]] = {}
    for label, (kind, inside) in wanted:
        if kind in sampler.types and not sampler.obstacle(kind):
            group = (label, sampler.form(kind) if sampler.mixes(kind) else kind)
            groups.setdefault(group, []).append((kind, inside))
    for listed in groups.values():
        room = int(min(sampler.room(listed[0][0]), len(listed)))
        yield from (listed[start : start + room] for start in range(0, len(listed), room))
