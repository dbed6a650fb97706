"""A subscriber's upload: find its partner, check it, and seal it to be posted."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import faults, mailboxes, recalls, repeats
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.naesb import groups, terms
from ebthub.markets.naesb.details import Package, Post
from ebthub.markets.naesb.files import contents
from ebthub.markets.naesb.files.contents import Content
from ebthub.markets.naesb.settings import NaesbSettings
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport import reports
from ebthub.markets.naesb.transport.codes import Fault
from ebthub.markets.naesb.x12 import answers
from ebthub.pgp.faults import Unopenable


class _Repeated(NamedTuple):
    original_id: int

    def apply(self, tx: Tx) -> None:
        recalls.after_repeat(tx, self.original_id)


def outcome_of(workspace: Workspace, message: Message, subscriber: Party) -> Outcome:
    facts = Facts(sender=subscriber.duns, recipient=Package.of(message.details).to[:15] or None)
    try:
        opened = workspace.open(message, subscriber)
    except Unopenable as error:
        return faults.reported(message, faults.kind_of(error), error, facts)
    facts.signer, facts.digest = opened.signer, opened.digest()
    try:
        content = contents.read(workspace, opened.content, Package.of(message.details).format)
        facts.kind = content.format
        facts.reference = content.interchanges[0].control if content.interchanges else facts.digest[:16]
        with workspace.hub.read() as tx:
            partner = _partner(tx, message, content)
            facts.recipient = partner.id
            first = repeats.identical(tx, message, facts)
            refused = first and any(each.verdict == Verdict.REJECT for each in mailboxes.made_from(tx, first.id))
        workspace.tell_pair(facts.sender, facts.recipient, content.file.seek(0, os.SEEK_END))
        for party in (subscriber, partner):
            if party.was_suspended_at(message.id):
                raise Fault("EEDM703", f"{party.id} is suspended")
        contents.require_agreed(content, subscriber, partner, Terms.of(partner))
        if problem := next(answers.faults(content.interchanges), None):
            raise Fault("EEDM702", problem)
    except Fault as fault:
        told = word(
            workspace,
            message,
            subscriber,
            facts,
            {"outcome": "rejected", "request-status": fault.status, "comments": str(fault)},
        )
        return Outcome(MessageState.REJECTED, facts, Verdict.REJECT, str(fault), [told])
    # What the partner refused may be sent again unchanged, once the cause is mended.
    if first and not refused:
        told = word(
            workspace,
            message,
            subscriber,
            facts,
            {"outcome": "repeated", "comments": f"not sent again; see {first.doc_id}"},
        )
        return Outcome(
            MessageState.REPEATED,
            replace(facts, about_id=first.id),
            first.verdict,
            f"a repeat of {first.doc_id}",
            [told],
            effects=[_Repeated(first.id)],
            locks=[partner.id],
        )

    awaited = answers.numbers_needed(content.interchanges) > 0
    sealed = new_delivery(workspace, content, subscriber, partner, facts.reference)
    further = Post(
        final=not awaited,
        transaction_set=Package.of(message.details).transaction_set,
        # The same if a restored hub judges it again, so that the partner can tell the repeat.
        refnum=f"{int(message.received_at * 1000)}{message.id:09}",
        answer_within=workspace.hub.settings.of(NaesbSettings).acknowledgement if awaited else None,
    )
    return Outcome(
        MessageState.DELIVERED,
        facts,
        Verdict.ACCEPT,
        contents.reuse_warning(workspace, message, content, facts),
        [replace(sealed, details=sealed.details.updated(further))],
        content.items(),
        [
            repeats.ConfirmIdentical(message, facts, first),
            *groups.expect(workspace.hub, message, subscriber, partner, content.interchanges),
        ],
    )


def new_delivery(
    workspace: Workspace, content: Content, subscriber: Party, partner: Party, reference: str
) -> NewDelivery:
    file = content.file
    if Terms.of(partner).content_type_line:
        file = workspace.file()
        file.write(f"Content-type: {contents.CONTENT_TYPES[content.format]}\r\n\r\n".encode())
        content.file.seek(0)
        shutil.copyfileobj(content.file, file)
    details = Post(lane=partner.id, sender=subscriber.duns, format=content.format)
    return NewDelivery(
        partner.id,
        content.format,
        str(subscriber.duns),
        reference,
        workspace.seal(file, partner, armour=True),
        details=details,
    )


def word(
    workspace: Workspace, upload: Message, subscriber: Party, facts: Facts | Message, fields: Mapping[str, str]
) -> NewDelivery:
    """Tell a subscriber what became of its upload, in the same form as a receipt."""
    about = {"doc_id": upload.doc_id, "reference": facts.reference or "", "to": facts.recipient or ""}
    sealed = workspace.seal(workspace.file(reports.lines({**about, **fields}).encode()), subscriber)
    return NewDelivery(subscriber.id, "Outcome", workspace.hub.settings.hub.id, upload.doc_id, sealed, is_answer=True)


def _partner(tx: Tx, message: Message, content: Content) -> Party:
    to = Package.of(message.details).to
    if not (to or content.interchanges):
        raise Fault("EEDM101", f"an upload in the format {content.format} needs the field to")
    everyone = parties.every(tx, Role.PARTNER, as_of=message.id)
    name = to or content.interchanges[0].receiver
    found = [each for each in everyone if (terms.same(each.id, name) if to else terms.owns_isa_id(each, name))]
    # One company may have several DUNS+4 numbers, which share their first nine digits.
    found = [
        each for each in found if terms.same(name, each.options.get("isa_id") or each.id) or name == each.id
    ] or found
    if len(found) != 1:
        raise Fault(
            "EEDM106", f"{name[:15]} fits {len(found)} partners" if found else f"there is no partner {name[:15]}"
        )
    return found[0]
