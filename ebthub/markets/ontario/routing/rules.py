"""Whether a document may go on, and into whose mailbox. Plain rules, in the order in which they apply."""

from dataclasses import dataclass

from ebthub.basics.text import one_line
from ebthub.core.parties.parties import Party, Role
from ebthub.documents.judgement import Problem


@dataclass(frozen=True)
class Participant:
    licence: str
    # The party whose mailbox leads to it: itself if it is our subscriber, or else its hub. None if unknown.
    reached_through: str | None = None
    suspended: bool = False
    is_test: bool = False
    discards: bool = False

    @property
    def is_local(self) -> bool:
        return self.reached_through == self.licence

    def __str__(self) -> str:
        return one_line(self.licence, 64)


def objection(uploader: Party, sender: Participant, recipient: Participant) -> Problem | None:
    if sender.reached_through != uploader.id:
        if uploader.role is Role.PEER:
            return Problem("InvalidSender", f"the Sender, {sender}, is not a subscriber of {uploader.id}")
        return Problem("InvalidSender", f"the Sender is {sender}, but it was uploaded by {uploader.id}")
    if sender.suspended:
        return Problem("SenderSuspended", f"the Sender, {sender}, is suspended")
    if uploader.role is Role.PEER and not recipient.is_local:
        return Problem("UnknownRecipient", f"the Recipient, {recipient}, is not a subscriber of this hub")
    if recipient.reached_through is None:
        return Problem("UnknownRecipient", f"the Recipient, {recipient}, is unknown")
    if recipient.suspended:
        return Problem("RecipientSuspended", f"the Recipient, {recipient}, is suspended")
    if sender.is_test and not recipient.is_test:
        return Problem("TestRecipientOnly", f"the Sender is a test participant, and the Recipient, {recipient}, is not")
    if recipient.is_test and recipient.is_local and not (sender.is_test or recipient.discards):
        # Its mailbox is read by another hub's operator, who must not come by real consumers' data.
        return Problem("TestRecipientOnly", f"the Recipient, {recipient}, takes only test documents")
    return None
