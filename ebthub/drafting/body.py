"""What a root holds within its envelope."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ebthub.documents.paths import ROOT
from ebthub.drafting.choices import Choice, Table
from ebthub.drafting.fields import Field, Tree


@dataclass
class Body:
    tree: Tree
    # The elements that a transaction may be, under each of the root's grammars. None if the document is one whole.
    elements: list[Field] = field(default_factory=list)
    # For each type of transaction, the element that holds its fields.
    kinds: dict[str, Field] = field(default_factory=dict)
    reference: Field | None = None
    accounts: list[Field] = field(default_factory=list)
    # In the envelope: the number of transactions.
    counts: list[Field] = field(default_factory=list)
    table: Table = field(default_factory=dict)

    def holds(self, other: Field) -> bool:
        return any(other.is_within(each) for each in self.elements)

    def path_to(self, inner: Field) -> str:
        """From the transaction, with * for the element that names its type."""
        top = next((each for each in self.elements if inner.is_within(each)), None)
        if top is None:
            return f"/{inner.text}" if self.elements else inner.text
        typing = {each.path for each in self.kinds.values()} - {inner.path}
        return "/".join("*" if each.path in typing else each.node.name for each in inner.below(top))

    def fields(self) -> Iterator[Field]:
        return (inner for each in self.elements for inner in each.walk() if inner.has_text)

    def name_by_root(self) -> None:
        """For a family in which several roots hold transactions of one name."""
        self.kinds = {self.tree.root: self.elements[0]}
        self.table["transaction_type"] = Choice(
            ROOT, "several roots have such transactions, so the root names the type"
        )
