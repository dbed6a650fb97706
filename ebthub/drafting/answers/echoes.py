"""What an acknowledgement repeats of the document that it answers: its parties, its reference and its header."""

from collections.abc import Sequence

from ebthub.documents.manifest import other_side
from ebthub.drafting import defaults, words
from ebthub.drafting.answers.answer import Answer, quotes
from ebthub.drafting.body import Body
from ebthub.drafting.envelope import Envelope
from ebthub.drafting.fields import Field


class Echoes:
    def __init__(self, answer: Answer, documents: Sequence[tuple[Envelope, Body]]) -> None:
        self._answer = answer
        quoted = set(answer.original[0].texts)
        self._envelope, body = next(
            (each for each in documents if quoted & set(each[0].reference[0].texts)), documents[0]
        )
        tree = self._envelope.tree
        self._theirs = [each for each in tree.single if not body.holds(each)]
        self._accounts = body.accounts
        self._kinds = {name for _, each in documents for name in each.kinds}
        # By their names in [document.extra].
        self.extra = defaults.descriptions(self._envelope)
        # Some families' acknowledgements keep the document's own sender and recipient.
        is_answer_to_it = quoted & set(self._envelope.reference[0].texts)
        sender = answer.parties.get("sender")
        self._is_copied = bool(is_answer_to_it and sender and set(sender.texts) <= set(self._envelope.sender.texts))

    def addressing(self) -> dict[Field, str]:
        answer, is_in_parts = self._answer, len(self._envelope.reference) > 1
        found = {
            each: f"original.reference_parts[{position}]" if is_in_parts else "original.reference"
            for position, each in enumerate(answer.original)
        }
        for side, each in answer.parties.items():
            is_author = side == "sender" and not self._is_copied
            found[each] = "author.id" if is_author else f"original.{side if self._is_copied else 'sender'}"
        return found | ({answer.reference: "reference"} if answer.reference else {})

    def expression(self, field: Field) -> str | None:
        """The template's expression for a further field, if the document or its parties can give its value."""
        is_in_entry = any(field.is_within(each.element) for each in self._answer.entries)
        if is_in_entry and field.holds_one_of(self._kinds):
            return "types[key]"
        if not (field.codes or field.is_time or words.REVISION(field.name) or words.SCHEMA(field.name)):
            twins = (said for each, said in self.addressing().items() if field.holds_one_of(each.texts))
            if (twin := next(twins, None)) and not words.NAME(field.name):
                return twin
        if field.side:
            return self._of_party(field)
        # In a transaction's entry, a name like the document's may well speak of the transaction.
        theirs = (each for each in self._theirs if not is_in_entry or field.holds_one_of(each.texts))
        for each in (each for each in theirs if field.node.required or each not in self._accounts):
            is_same = each.path == field.path and (each.texts[:1] == field.texts[:1] or each in self._accounts)
            is_own = (
                field.is_time or words.REVISION(field.name) or words.SCHEMA(field.name) or each in self._envelope.named
            )
            if quotes(field, each, self._answer.original[0]) or (is_same and not is_own and not _is_its_type(field)):
                return self._named(each)
        return None

    def _of_party(self, field: Field) -> str | None:
        is_quoted = self._is_copied or words.ORIGINAL(field.words)
        side, is_author = field.side if is_quoted else other_side(field.side), field.side == "sender" and not is_quoted
        noise = (words.SENDER, words.RECIPIENT, words.ORIGINAL)
        theirs = [each for each in self._theirs if each.side == side]
        alike = [each for each in theirs if words.without(each.words, *noise) == words.without(field.words, *noise)]
        alike = alike or [
            each for each in theirs if words.without(each.name, *noise) == words.without(field.name, *noise)
        ]
        if "contact" in field.words:
            return None
        if words.NAME(field.name):
            known = f"{self._named(alike[0])} or " if alike else ""
            return f"author.name or {known}author.id" if is_author else f"{known}original.{side}"
        if not alike:
            is_id = field.may_identify and not words.ABOUT(field.name) and is_quoted
            return f"original.{side}" if is_id else None
        if is_author and alike[0].is_an_id and alike[0] not in self._envelope.named:
            return self._further_id(field, alike[0])
        hub = next((code for code in field.codes if code.lower() == "hub"), None)
        return f'"{hub}" if author.is_hub else {self._named(alike[0])}' if hub and is_author else self._named(alike[0])

    def _further_id(self, field: Field, theirs: Field) -> str | None:
        """A hub should not give the recipient's DUNS number, say, as its own."""
        if not field.node.required:
            return None
        return f"author.id if author.is_hub else {self._named(theirs)}" if field.takes("HUB-1") else self._named(theirs)

    def _named(self, theirs: Field) -> str:
        envelope = self._envelope
        if theirs in envelope.reference:
            return f"original.reference_parts[{envelope.reference.index(theirs)}]"
        if theirs in (envelope.sender, envelope.recipient):
            return "original.sender" if theirs is envelope.sender else "original.recipient"
        name = next((name for name, each in self.extra.items() if each is theirs), None)
        if name is None:
            name = defaults.name_for(theirs, self.extra)
            self.extra[name] = theirs
        return f"original.{name}"


def _is_its_type(field: Field) -> bool:
    """An acknowledgement has a type of its own, even if the samples happen to share one."""
    return words.without(field.name, words.DOCUMENT, words.CODE) == ""
