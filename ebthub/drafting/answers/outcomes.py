"""A code beside the status may depend on the outcome too, as a message type of ACK or NAK does."""

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.drafting import words
from ebthub.drafting.answers.answer import Answer
from ebthub.drafting.answers.statuses import ACCEPT, REJECT, verdict_of
from ebthub.drafting.fields import Field


def codes(field: Field, answer: Answer) -> tuple[str, str]:
    """Its code in an Accept, and in a DocReject. Mostly the two are the same."""
    text, status = field.texts[0], answer.status
    zones = [*(each.element for each in answer.entries), *(status.branches if status else ())]
    if not (status and answer.sends_accept and field.is_required) or any(map(field.is_within, zones)):
        return text, text
    meant = {word: verdict for verdict, listed in status.said.items() for word in listed}
    shown = {meant.get(word, REJECT): own for word, own in zip(status.field.texts, field.texts, strict=False)}
    if ACCEPT in shown and REJECT in shown and not field.side:
        return shown[ACCEPT], shown[REJECT]
    listed = {verdict: [each for each in field.codes if verdict_of(each) is verdict] for verdict in (ACCEPT, REJECT)}
    if verdict_of(text) is REJECT and len(field.codes) != 1:
        if len(listed[ACCEPT]) != 1:
            shows = f'the sample has "{one_line(text, 40)}" at {field.text}'
            raise HubError(f"{shows}, which cannot stand in an Accept. Give an --acknowledgement that accepts, too")
        return listed[ACCEPT][0], text
    is_positive = verdict_of(text) is ACCEPT or words.RESPONSE(words.plain(text))
    return text, listed[REJECT][0] if is_positive and len(listed[REJECT]) == 1 else text
