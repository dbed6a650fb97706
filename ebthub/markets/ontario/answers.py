"""An acknowledgement that comes in: it goes no further, and closes the delivery that it names."""

from collections.abc import Sequence
from dataclasses import replace

from ebthub.basics.text import one_line
from ebthub.basics.verdicts import Verdict
from ebthub.core import indexing
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, faults, mailboxes, messages
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.messages import Message
from ebthub.core.custody.settling import Facts, Outcome
from ebthub.core.custody.states import DeliveryState, MessageState
from ebthub.core.hub import Tx
from ebthub.core.parties.parties import Party
from ebthub.documents import acknowledgement, objections
from ebthub.documents.acknowledgement import Acknowledgement, BadAcknowledgement
from ebthub.documents.objections import Objection
from ebthub.documents.reading import Reading
from ebthub.markets.ontario.peers import far_fates
from ebthub.markets.ontario.routing import routes
from ebthub.transactions import outcomes

_HANDED_OVER = (DeliveryState.DOWNLOADED, DeliveryState.CLOSED)


def outcome_of(message: Message, author: Party, found: Reading, facts: Facts) -> Outcome:
    try:
        answer = acknowledgement.read(found, validate=author.options.get("validate", True))
    except BadAcknowledgement as error:
        return faults.reported(message, Kind.BAD_ANSWER, error, facts)
    outcome = Outcome(MessageState.NOTED, facts, answer.verdict)
    said = objections.of(found) if answer.verdict is not Verdict.ACCEPT else []
    faulted, refused = [each.summary for each in said], _refused(answer, said, author.id)
    objection = "; ".join(filter(None, faulted[:10])) + (f"; and {len(faulted) - 10} more" if faulted[10:] else "")

    def close(tx: Tx) -> None:
        candidates = mailboxes.with_reference(tx, author.id, message.market, answer.original_reference)
        delivery = meant(answer, candidates)
        if delivery is None:
            reference = one_line(answer.original_reference, 128)
            which = "several documents, and its Recipient does not say which" if candidates else "no document"
            outcome.state = MessageState.REJECTED
            outcome.cause = f"among those sent to {author.id}, the reference {reference} fits {which}"
            alerts.report(tx, Kind.BAD_ANSWER, author.id, message.doc_id, f"Message {message.doc_id}: {outcome.cause}.")
            return
        facts.about_id = delivery.message_id
        # A refusal of something that has been offered anew, and not fetched since, is of the time before.
        is_outdated = delivery.relisted_at and delivery.state not in _HANDED_OVER and answer.verdict is Verdict.REJECT
        if author.options.get("_is_ebthub"):
            far_fates.expect(tx, delivery)
        has_left = delivery.details.handed_back or delivery.details.moved_to
        if delivery.verdict != answer.verdict and not (is_outdated or has_left):
            deadlines.acknowledged(tx, delivery, answer.verdict)
            if answer.verdict is not Verdict.ACCEPT:
                original = messages.get(tx, delivery.message_id)
                indexing.await_again(tx, original.id, (original.sender, original.recipient))
            if answer.verdict is not Verdict.ACCEPT or delivery.details.objection or delivery.details.beyond:
                mailboxes.annotate(tx, delivery, Handling(objection=objection, refused=refused, beyond=None))
            # A certifying hub sends faulty documents on purpose, in its test participants' names.
            if answer.verdict is not Verdict.ACCEPT and not routes.locate(tx, delivery.sender).discards:
                listed = f"Rejected transactions ({len(answer.rejected)}): {', '.join(answer.rejected[:20])}."
                deadlines.report_refusal(tx, delivery, answer.verdict, listed if answer.rejected else "")
                # A hub's commonest reason is that the recipient has left it.
                routes.ask_again(tx, author.id)

    outcome.effects = [close]
    return outcome


def _refused(answer: Acknowledgement, said: Sequence[Objection], party: str) -> dict[str, str]:
    """By reference, the line and code of each transaction that the acknowledgement rejects."""
    first = {each.transaction: replace(each, transaction="").summary for each in reversed(said)}
    found = {each: first.get(each) or "no line was given" for each in answer.rejected}
    if answer.verdict is Verdict.PARTIAL and not found:
        return outcomes.unnamed(party)
    return outcomes.at_most(found, objections.MOST_KEPT, party)


def meant(answer: Acknowledgement, candidates: Sequence[Delivery]) -> Delivery | None:
    """Two senders may use one reference. An answer is addressed to the sender, or copies the directory as it was."""
    for named in (answer.recipient, answer.sender):
        # One sender has several where a refused document was corrected, or mail came back after a move.
        if own := [each for each in reversed(candidates) if each.sender == named]:
            return next((each for each in reversed(own) if each.state is DeliveryState.DOWNLOADED), own[0])
    if not answer.recipient:
        # Its set does not name the sender. Each of them gets an answer in the end, so they are taken in order.
        candidates = sorted(candidates, key=lambda each: (bool(each.verdict), not each.downloaded_at, each.id))[:1]
    return candidates[0] if len(candidates) == 1 else None
