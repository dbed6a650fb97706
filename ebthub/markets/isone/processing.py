"""A worker's part: queue a subscriber's upload for the SMS, and tell the subscriber what came of it."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ebthub.basics.verdicts import Verdict
from ebthub.core.custody import deadlines, faults, mailboxes, messages, repeats
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party
from ebthub.markets.isone import pages
from ebthub.markets.isone.accounts import SERVICE
from ebthub.markets.isone.apps import APPS
from ebthub.markets.isone.details import Submission
from ebthub.markets.isone.pages import Status
from ebthub.pgp.faults import Unopenable

# The two outcomes that are the hub's own, beside those of a page.
NOT_SENT, REPEATED = "not sent", "repeated"

_VERDICTS = {Status.ACCEPTED: Verdict.ACCEPT, Status.WARNINGS: Verdict.ACCEPT, Status.REJECTED: Verdict.REJECT}


class _Answered(NamedTuple):
    delivery_id: int
    verdict: Verdict

    def apply(self, tx: Tx) -> None:
        deadlines.acknowledged(tx, mailboxes.get(tx, self.delivery_id), self.verdict)


def process(workspace: Workspace, message: Message, party: Party) -> Outcome:
    return _of_answer(workspace, message) if message.details.delivery else _of_upload(workspace, message, party)


def _of_upload(workspace: Workspace, message: Message, subscriber: Party) -> Outcome:
    app = Submission.of(message.details).app
    facts = Facts(app, subscriber.id, f"{SERVICE}/{app}")
    try:
        opened = workspace.open(message, subscriber)
    except Unopenable as error:
        return faults.reported(message, faults.kind_of(error), error, facts)
    facts.signer, facts.digest = opened.signer, opened.digest()
    facts.reference = reference = Submission.of(message.details).reference or facts.digest[:16]

    with workspace.hub.read() as tx:
        first = repeats.identical(tx, message, facts)
        held = [cause for each in mailboxes.made_from(tx, first.id) if (cause := each.held_for)] if first else []
    if first:
        cause = f"a repeat of {first.doc_id}"
        said = f"{cause}, which is still held: {held[0]}" if held else f"{cause}, so it was not submitted again"
        told = _word(workspace, message, subscriber, reference, REPEATED, [said], held=bool(held))
        return Outcome(MessageState.REPEATED, replace(facts, about_id=first.id), first.verdict, cause, [told])
    if (is_suspended := subscriber.was_suspended_at(message.id)) or not opened.content.seek(0, os.SEEK_END):
        cause = f"{subscriber.id} is suspended" if is_suspended else "the file is empty"
        told = _word(workspace, message, subscriber, reference, NOT_SENT, [cause])
        return Outcome(MessageState.REJECTED, facts, Verdict.REJECT, cause, [told])

    details = Handling(lane=f"{subscriber.id} {app}", clear=True, final=True, once=True)
    return Outcome(
        MessageState.DELIVERED,
        facts,
        Verdict.ACCEPT,
        new_deliveries=[
            NewDelivery(SERVICE, app, subscriber.id, reference, workspace.keep(opened.content), details=details)
        ],
        effects=[repeats.ConfirmIdentical(message, facts)],
    )


def _of_answer(workspace: Workspace, message: Message) -> Outcome:
    """The SMS's page; or, with `failed`, our own account of why there is none."""
    body = workspace.load(message.payload).read()
    with workspace.hub.read() as tx:
        delivery = mailboxes.find(tx, str(message.details.delivery))
        assert delivery is not None
        upload, subscriber = messages.get(tx, delivery.message_id), parties.on_record(tx, delivery.sender)
    facts = Facts("ResultPage", SERVICE, subscriber.id, about_id=upload.id)
    word = partial(_word, workspace, upload, subscriber, delivery.reference)
    if failed := str(message.details.failed or ""):
        facts.kind = "SubmissionFailure"
        return Outcome(
            MessageState.NOTED, facts, cause=failed, new_deliveries=[word(failed, [body.decode()], held=True)]
        )
    result = pages.result_of(APPS[delivery.kind], Submission.of(message.details).status, body)
    verdict = _VERDICTS.get(result.outcome)
    return Outcome(
        MessageState.NOTED,
        facts,
        cause=result.outcome.value,
        new_deliveries=[word(result.outcome, result.messages, result.records, held=not verdict)],
        effects=[_Answered(delivery.id, verdict)] if verdict else [],
    )


def _word(
    workspace: Workspace,
    upload: Message,
    subscriber: Party,
    reference: str,
    outcome: str,
    said: Sequence[str],
    records: Sequence[dict[str, str]] = (),
    *,
    held: bool = False,
) -> NewDelivery:
    about = {"doc_id": upload.doc_id, "app": Submission.of(upload.details).app, "reference": reference}
    text = json.dumps({**about, "outcome": outcome, "held": held, "messages": said, "records": records}, indent=2)
    sealed = workspace.seal(workspace.file(f"{text}\n".encode()), subscriber)
    return NewDelivery(subscriber.id, "Outcome", workspace.hub.settings.hub.id, upload.doc_id, sealed, is_answer=True)
