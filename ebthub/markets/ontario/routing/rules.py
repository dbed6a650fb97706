"""What becomes of a document: two ordered lists of rules over plain data. In each, the first rule that applies counts.

`RULES` says what to do with the document. One of its rules asks `REFUSALS` whether the document must be rejected.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from ebthub.basics.text import one_line
from ebthub.documents.judgement import Judgement, Problem, rejection


@dataclass(frozen=True)
class Participant:
    licence: str
    # Whose mailbox gets the participant's mail: its own if it subscribes here, or else its hub's. None if unknown.
    reached_through: str | None = None
    suspended: bool = False
    is_test: bool = False
    # A standard test participant takes any document, and discards it.
    discards: bool = False
    is_practice: bool = False
    # It subscribed here until lately, so a peer may have sent its mail here in good faith.
    has_just_left: bool = field(default=False, compare=False)

    @property
    def is_local(self) -> bool:
        return self.reached_through == self.licence

    def __str__(self) -> str:
        return one_line(self.licence, 64)


class Original(NamedTuple):
    """An accepted document with the same reference and the same content."""

    uploader: str
    went_to_a_peer: bool


@dataclass(frozen=True)
class Case:
    """All that the rules know of one document."""

    uploader: str
    sender: Participant
    recipient: Participant
    # What validation made of it.
    form: Judgement
    is_from_peer: bool = False
    # Set if its schema set was not in force on the day when it came.
    out_of_term: Problem | None = None
    original: Original | None = None
    # Whether an accepted document has its reference, and has not been refused by the next link.
    reference_is_taken: bool = False
    # The causes for which this very document was rejected before.
    rejected_for: Collection[str | None] = ()
    # The peers whose lists of subscribers are too old to reject it by.
    outdated_peers: Collection[str] = ()
    # The hubs that its sender has just left, and that may still have earlier documents from it.
    former_hubs: Collection[str] = ()


class Refusal(NamedTuple):
    judged: Judgement
    # The envelope's field that is at fault: "sender", "recipient" or "reference".
    field: str | None = None


def _refuse(at: str, code: str, text: str) -> Refusal:
    return Refusal(rejection(Problem(code, text)), at)


def schema_not_in_force(case: Case) -> Refusal | None:
    return Refusal(rejection(case.out_of_term)) if case.out_of_term and not case.original else None


def invalid_form(case: Case) -> Refusal | None:
    return Refusal(case.form) if case.form.forward is None else None


def wrong_sender(case: Case) -> Refusal | None:
    if case.sender.reached_through == case.uploader:
        return None
    if case.is_from_peer:
        return _refuse("sender", "InvalidSender", f"the Sender, {case.sender}, is not a subscriber of {case.uploader}")
    return _refuse("sender", "InvalidSender", f"the Sender is {case.sender}, but it was uploaded by {case.uploader}")


def suspended_sender(case: Case) -> Refusal | None:
    if not case.sender.suspended:
        return None
    return _refuse("sender", "SenderSuspended", f"the Sender, {case.sender}, is suspended")


def unknown_recipient(case: Case) -> Refusal | None:
    can_follow = case.recipient.has_just_left and case.recipient.reached_through
    if case.is_from_peer and not (case.recipient.is_local or can_follow):
        return _refuse(
            "recipient", "UnknownRecipient", f"the Recipient, {case.recipient}, is not a subscriber of this hub"
        )
    if case.recipient.reached_through is None:
        return _refuse("recipient", "UnknownRecipient", f"the Recipient, {case.recipient}, is unknown")
    return None


def suspended_recipient(case: Case) -> Refusal | None:
    if not case.recipient.suspended:
        return None
    return _refuse("recipient", "RecipientSuspended", f"the Recipient, {case.recipient}, is suspended")


def mixes_test_and_real(case: Case) -> Refusal | None:
    sender, recipient = case.sender, case.recipient
    if sender.is_test and not recipient.is_test:
        text = f"the Sender is a test participant, and the Recipient, {recipient}, is not"
        return _refuse("recipient", "TestRecipientOnly", text)
    if recipient.is_test and recipient.is_local and not (sender.is_test or recipient.discards):
        # Another hub's operator reads a test mailbox, and must not come by real consumers' data.
        return _refuse("recipient", "TestRecipientOnly", f"the Recipient, {recipient}, takes only test documents")
    return None


def duplicate_reference(case: Case) -> Refusal | None:
    if case.original or not case.reference_is_taken:
        return None
    return _refuse("reference", "DuplicateReference", "another document has already been accepted under this reference")


REFUSALS: tuple[Callable[[Case], Refusal | None], ...] = (
    schema_not_in_force,
    invalid_form,
    wrong_sender,
    suspended_sender,
    unknown_recipient,
    suspended_recipient,
    mixes_test_and_real,
    duplicate_reference,
)


def refusal(case: Case) -> Refusal | None:
    return next(filter(None, (rule(case) for rule in REFUSALS)), None)


class Action(Enum):
    REPEAT_THE_ANSWER = auto()
    WAIT_FOR_ROUTES = auto()
    REPEAT_THE_REJECTION = auto()
    REJECT = auto()
    ANSWER_THE_COPY = auto()
    REPLY_FOR_PRACTICE = auto()
    DISCARD = auto()
    WAIT_FOR_FORMER_HUB = auto()
    FORWARD = auto()


def repeated_by_its_uploader(case: Case) -> bool:
    """A duplicate is judged afresh if the original went from one peer to another: the recipient may have moved."""
    original = case.original
    return bool(original and original.uploader == case.uploader and not (case.is_from_peer and original.went_to_a_peer))


def routes_are_outdated(case: Case) -> bool:
    return bool(case.outdated_peers)


def rejected_as_before(case: Case) -> bool:
    """A rejected document is judged again when it is repeated, since the cause may have been mended at the hub."""
    return (found := refusal(case)) is not None and found.judged.summary in case.rejected_for


def is_refused(case: Case) -> bool:
    return refusal(case) is not None


def repeated_by_another_way(case: Case) -> bool:
    """Its sender has changed hubs, or a peer has handed it back because its recipient has moved here."""
    return case.original is not None


def for_the_practice_distributor(case: Case) -> bool:
    return case.recipient.is_practice


def for_a_standard_test_participant(case: Case) -> bool:
    return case.recipient.discards


def sender_has_just_moved_here(case: Case) -> bool:
    return bool(case.former_hubs)


RULES: tuple[tuple[Callable[[Case], bool], Action], ...] = (
    (repeated_by_its_uploader, Action.REPEAT_THE_ANSWER),
    (routes_are_outdated, Action.WAIT_FOR_ROUTES),
    (rejected_as_before, Action.REPEAT_THE_REJECTION),
    (is_refused, Action.REJECT),
    (repeated_by_another_way, Action.ANSWER_THE_COPY),
    (for_the_practice_distributor, Action.REPLY_FOR_PRACTICE),
    (for_a_standard_test_participant, Action.DISCARD),
    (sender_has_just_moved_here, Action.WAIT_FOR_FORMER_HUB),
)


def decide(case: Case) -> Action:
    return next((action for applies, action in RULES if applies(case)), Action.FORWARD)
