"""An acknowledgement that comes in: it goes no further, and closes the delivery that it names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core import open_requests
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, faults, mailboxes
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import RETURNED, UNCOLLECTED, DeliveryState, MessageState
from ebthub.core.custody.workspace import Workspace
from ebthub.core.hub import Tx
from ebthub.core.parties.parties import Party
from ebthub.core.work.jobs import Postpone
from ebthub.documents import acknowledgement, objections
from ebthub.documents.acknowledgement import Acknowledgement, BadAcknowledgement
from ebthub.documents.objections import Objection
from ebthub.documents.reading import Reading
from ebthub.markets.ontario.peers import far_fates
from ebthub.markets.ontario.routing import routes
from ebthub.transactions import outcomes

# Why an answer fits no delivery, by the number of deliveries that have its reference.
_MISFITS = (
    "no document",
    "only another sender's document, which has not been collected",
    "several documents, and its Recipient does not say which",
)
_ANSWERED_OR_UNCOLLECTED = "both an uncollected document and a document that has another verdict already"


def outcome_of(workspace: Workspace, message: Message, author: Party, found: Reading, facts: Facts) -> Outcome:
    try:
        answer = acknowledgement.read(found, validate=author.options.get("validate", True))
    except BadAcknowledgement as error:
        return faults.reported(message, Kind.BAD_ANSWER, error, facts)
    with workspace.hub.read() as tx:
        candidates = mailboxes.with_reference(tx, author.id, message.market, answer.original_reference)
    delivery = meant(answer, candidates, workspace.hub.settings.hub.id)
    if delivery is None or _may_be_for_another(answer, delivery, candidates):
        reference = one_line(answer.original_reference, 128)
        which = _ANSWERED_OR_UNCOLLECTED if delivery else _MISFITS[min(len(candidates), 2)]
        cause = f"among those sent to {author.id}, the reference {reference} fits {which}"
        alert = alerts.Report(Kind.BAD_ANSWER, author.id, message.doc_id, f"Message {message.doc_id}: {cause}.")
        return Outcome(MessageState.REJECTED, facts, answer.verdict, cause, effects=[alert])
    noted = Outcome(MessageState.NOTED, replace(facts, about_id=delivery.message_id), answer.verdict)
    is_ebthub = bool(author.options.get("_is_ebthub"))
    said = objections.of(found) if answer.verdict is not Verdict.ACCEPT else []
    return replace(noted, effects=[_Answered(delivery, answer, said, is_ebthub)])


class _Answered(NamedTuple):
    delivery: Delivery
    answer: Acknowledgement
    said: Sequence[Objection]
    # An ebthub fetches all that is listed for it, and can be asked later what became of the document.
    is_ebthub: bool

    def apply(self, tx: Tx) -> None:
        delivery, verdict = mailboxes.get(tx, self.delivery.id), self.answer.verdict
        if delivery.verdict != self.delivery.verdict:
            # Another worker has settled an answer to it meanwhile, so this answer may be meant for another delivery.
            raise Postpone
        if self.is_ebthub:
            far_fates.expect(tx, delivery)
        if delivery.state is DeliveryState.MOVED:
            deadlines.acknowledged_after_move(tx, delivery, verdict)
            return
        # If the document has been offered anew and not fetched since, a refusal is of the earlier offer.
        is_outdated = delivery.relisted_at and delivery.state in UNCOLLECTED and verdict is Verdict.REJECT
        if delivery.verdict == verdict or is_outdated or delivery.state in RETURNED:
            return
        deadlines.acknowledged(tx, delivery, verdict, will_fetch=self.is_ebthub)
        if verdict is not Verdict.ACCEPT or delivery.details.objection or delivery.details.beyond:
            refused = _refused(self.answer, self.said, delivery.party_id)
            mailboxes.annotate(tx, delivery, Handling(objection=_summary(self.said), refused=refused, beyond=None))
        if verdict is not Verdict.ACCEPT:
            open_requests.reopen(tx, delivery.message_id)
            # A certifying hub sends faulty documents on purpose, in its test participants' names.
            if not routes.locate(tx, delivery.sender).discards:
                self._report(tx)

    def _report(self, tx: Tx) -> None:
        rejected = self.answer.rejected
        listed = f"Rejected transactions ({len(rejected)}): {', '.join(rejected[:20])}." if rejected else ""
        deadlines.report_refusal(tx, self.delivery, self.answer.verdict, listed)
        # A hub most often refuses a document because the recipient has left that hub.
        routes.ask_again(tx, self.delivery.party_id)


def _summary(said: Sequence[Objection]) -> str:
    first = "; ".join(filter(None, (each.summary for each in said[:10])))
    return first + (f"; and {len(said) - 10} more" if said[10:] else "")


def _refused(answer: Acknowledgement, said: Sequence[Objection], party: str) -> dict[str, str]:
    """By reference, the line and code of each transaction that the acknowledgement rejects."""
    first = {each.transaction: replace(each, transaction="").summary for each in reversed(said)}
    found = {each: first.get(each) or "no line was given" for each in answer.rejected}
    if answer.verdict is Verdict.PARTIAL and not found:
        return outcomes.unnamed(party)
    return outcomes.at_most(found, objections.MOST_KEPT, party)


def _may_be_for_another(answer: Acknowledgement, delivery: Delivery, candidates: Sequence[Delivery]) -> bool:
    """The answer would change a verdict, and it also fits a delivery whose download the hub may have missed."""
    waiting = [each.sender for each in candidates if each.state in UNCOLLECTED and not each.verdict]
    fits_another = delivery.sender in waiting if answer.recipient else bool(waiting)
    return fits_another and delivery.verdict not in (None, answer.verdict)


def meant(answer: Acknowledgement, candidates: Sequence[Delivery], hub_id: str) -> Delivery | None:
    """Two senders may use one reference. An answer is addressed to the sender, or copies the directory as it was.

    An answer ends a delivery even if the hub missed its download. A wrong match would then lose a document, so a
    delivery that has been collected always comes first.
    """
    for named in (answer.recipient, answer.sender):
        # One sender has several such deliveries if it corrected a refused document, or if mail came back after a move.
        if own := [each for each in candidates if each.sender == named]:
            awaited = [each for each in own if each.state is DeliveryState.DOWNLOADED]
            return awaited[0] if awaited else max(own, key=lambda each: (_is_collected(each), each.id))
    if not answer.recipient:
        # This schema set's answers name no sender. Every candidate gets an answer in the end, so the oldest is taken.
        return min(candidates, key=lambda each: (not _is_collected(each), bool(each.verdict), each.id), default=None)
    is_plain = len(candidates) == 1 and (candidates[0].downloaded_at or answer.recipient == hub_id)
    return candidates[0] if is_plain else None


def _is_collected(delivery: Delivery) -> bool:
    return bool(delivery.downloaded_at) and delivery.state is not DeliveryState.MOVED
