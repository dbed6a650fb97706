"""A schema set's paths as one tree, and what is found at them in a document."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

LONGEST_VALUE = 255
# In one transaction, such as a payment for many consumers.
MOST_ACCOUNTS = 10_000
MOST_STATUSES = 1000


@dataclass
class Contents:
    values: dict[str, str] = field(default_factory=dict)
    # Values found twice, or too long to keep: acting on one would be a guess.
    doubtful: set[str] = field(default_factory=set)
    # Every value at the status's path: an acknowledgement may give several reasons.
    statuses: list[str] = field(default_factory=list)
    # Of each transaction. In columns, because there may be a million.
    references: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    # By position: the reference of the request that it answers.
    answers: dict[int, str] = field(default_factory=dict)
    # In no order, each with its transaction's position.
    accounts: list[str] = field(default_factory=list)
    account_positions: list[int] = field(default_factory=list)

    def keep(self, name: str, text: str, *, may_repeat: bool) -> None:
        """A value of the envelope."""
        if name == "status" and len(self.statuses) < MOST_STATUSES:
            self.statuses.append(text[:LONGEST_VALUE])
        if name not in self.values:
            self.values[name] = text[:LONGEST_VALUE]
            if len(text) > LONGEST_VALUE:
                self.doubtful.add(name)
        elif not may_repeat:
            self.doubtful.add(name)


@dataclass(slots=True)
class Step:
    """An element that some path goes through, and the names of the values to be taken from it."""

    children: dict[str, "Step"] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)
    text: str = ""
    own_name: str = ""
    child_name: str = ""
    is_transaction: bool = False

    def child(self, name: str) -> "Step | None":
        return self.children.get(name) or self.children.get("*")

    def descend(self, names: list[str]) -> "Step":
        return self.children.setdefault(names[0], Step()).descend(names[1:]) if names else self

    def want(self, paths: Mapping[str, str]) -> None:
        for value, path in paths.items():
            *above, last = path.split("/")
            step = self.descend(above)
            if last.startswith("@"):
                step.attributes[last[1:]] = value
            elif last == "*":
                step.child_name = value
            elif last == ".":
                step.own_name = value
            else:
                step.descend([last]).text = value


@dataclass(frozen=True)
class Layout:
    values: Mapping[str, str]
    transaction: str | None = None
    # From each transaction down. The path "." is the name of the transaction's own element.
    transaction_values: Mapping[str, str] | None = None
    accounts: Sequence[str] = ()

    @cached_property
    def tree(self) -> Step:
        """The root element's step."""
        root = Step()
        root.want(self.values)
        if self.transaction:
            transaction = root.descend(self.transaction.split("/"))
            transaction.is_transaction = True
            transaction.want(self.transaction_values or {})
            for path in self.accounts:
                transaction.want({"accounts": path})
        return root

    def by_position(self, position: int) -> str:
        """For a transaction with no reference. Where others have theirs, a bare number might be one of those."""
        return f"#{position + 1}" if "reference" in (self.transaction_values or ()) else str(position + 1)
