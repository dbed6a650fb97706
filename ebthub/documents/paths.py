"""A schema set's paths as one tree, and what is found at them in a document."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

LONGEST_VALUE = 255
# In one transaction, such as a payment for many consumers.
MOST_ACCOUNTS = 10_000
# In the envelope, where each account is indexed once for every transaction.
_MOST_SHARED_ACCOUNTS = 20
MOST_STATUSES = 1000
XSI = "http://www.w3.org/2001/XMLSchema-instance"
# Stands between the parts of a reference that is made of several paths.
JOINT = "/"
# As a path's last step, the text of the element itself.
OWN_TEXT = "#text"
# As the path to a transaction's type, the name of the document's root.
ROOT = "/"
# The names under which the envelope holds the values of a document that is itself one transaction.
_OWN_REFERENCE, _OWN_ANSWERS = "transaction reference", "transaction answers"


@dataclass
class Contents:
    values: dict[str, str] = field(default_factory=dict)
    # The parts of each reference, before they were joined.
    parts: dict[str, list[str]] = field(default_factory=dict)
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
    # Accounts in the envelope, which belong to every transaction.
    shared_accounts: list[str] = field(default_factory=list)

    def keep(self, name: str, text: str, *, may_repeat: bool) -> None:
        """A value of the envelope."""
        if name == "accounts":
            if text and len(self.shared_accounts) < MOST_ACCOUNTS:
                self.shared_accounts.append(text[:LONGEST_VALUE])
            return
        if name == "status" and len(self.statuses) < MOST_STATUSES:
            self.statuses.append(text[:LONGEST_VALUE])
        if name not in self.values:
            self.values[name] = text[:LONGEST_VALUE]
            if len(text) > LONGEST_VALUE:
                self.doubtful.add(name)
        # Some acknowledgements name their document again in each entry.
        elif not (may_repeat or (name.startswith("original_reference") and text == self.values[name])):
            self.doubtful.add(name)


@dataclass(slots=True)
class Step:
    """An element that some path goes through, and the names of the values to be taken from it."""

    children: dict[str, "Step"] = field(default_factory=dict)
    attributes: dict[str, list[str]] = field(default_factory=dict)
    texts: list[str] = field(default_factory=list)
    own_name: str = ""
    child_name: str = ""
    # The children whose name may be taken as `child_name`. If empty, those that no other path uses.
    among: frozenset[str] = frozenset()
    is_transaction: bool = False

    def child(self, name: str) -> "Step | None":
        return self.children.get(name) or self.children.get("*")

    def takes_name_of(self, child: str) -> bool:
        return bool(self.child_name) and (child in self.among if self.among else child not in self.children)

    def descend(self, steps: Sequence[str]) -> list["Step"]:
        if not steps:
            return [self]
        below = (self.children.setdefault(name, Step()) for name in steps[0].split("|"))
        return [found for each in below for found in each.descend(steps[1:])]

    def want(self, value: str, path: str) -> None:
        *above, last = path.split("/")
        for step in self.descend(above):
            if last.startswith("@"):
                step.attributes.setdefault(last[1:], []).append(value)
            elif is_of_names(last):
                step.child_name, step.among = value, frozenset(last.split("|")) - {"*"}
            elif last == ".":
                step.own_name = value
            else:
                step.descend([] if last == OWN_TEXT else [last])[0].texts.append(value)


@dataclass(frozen=True)
class Layout:
    # By name. The later parts of a reference are named by `part_name`.
    values: Mapping[str, str]
    transaction: str | None = None
    # From each transaction down, or from the root if they begin with /.
    transaction_values: Mapping[str, str] = field(default_factory=dict)
    accounts: Sequence[str] = ()
    answers: Sequence[str] = ()
    # The type of every transaction, where the root's name is what tells it. With no `transaction`, there is just one.
    kind: str = ""

    @property
    def is_whole(self) -> bool:
        return bool(self.kind) and not self.transaction

    @property
    def inner_paths(self) -> list[tuple[str, str]]:
        listed = {"accounts": self.accounts, "answers": self.answers}
        return [*self.transaction_values.items(), *((name, path) for name in listed for path in listed[name])]

    @cached_property
    def tree(self) -> Step:
        """The root element's step."""
        root = Step()
        for name, path in self.values.items():
            root.want(name, path)
        transactions = root.descend(self.transaction.split("/")) if self.transaction else []
        for transaction in transactions:
            transaction.is_transaction = True
        for name, path in self.inner_paths:
            if path.startswith("/") or not transactions:
                root.want({"reference": _OWN_REFERENCE, "answers": _OWN_ANSWERS}.get(name, name), path.lstrip("/"))
            else:
                for transaction in transactions:
                    transaction.want(name, path)
        return root

    def by_position(self, position: int) -> str:
        """For a transaction with no reference. Where others have theirs, a bare number might be one of those."""
        return f"#{position + 1}" if "reference" in self.transaction_values else str(position + 1)

    def complete(self, found: Contents) -> Contents:
        """Join the parts of each reference, and give the transactions what the envelope holds for them."""
        for name in ("reference", "original_reference"):
            if names := [each for each in self.values if each.partition(" ")[0] == name]:
                found.parts[name] = parts = [found.values.get(each, "") for each in names]
                for each in names[1:]:
                    found.values.pop(each, None)
                if parts[0]:
                    found.values[name] = joined(parts)
                if not found.doubtful.isdisjoint(names):
                    found.doubtful.add(name)
        reference, answers = (found.values.pop(each, "") for each in (_OWN_REFERENCE, _OWN_ANSWERS))
        if self.is_whole:
            found.references = [reference or found.parts["reference"][0] or "1"]
        if self.kind:
            found.kinds = [self.kind] * len(found.references)
        for position in range(len(found.kinds)) if answers else ():
            found.answers.setdefault(position, answers)
        shared = list(dict.fromkeys(found.shared_accounts))
        for account in shared if self.is_whole else shared[:_MOST_SHARED_ACCOUNTS]:
            found.accounts += [account] * len(found.kinds)
            found.account_positions += range(len(found.kinds))
        return found


def is_of_names(step: str) -> bool:
    """Whether a path that ends so gives the name of a child, and not a text."""
    return step == "*" or "|" in step


def part_name(name: str, position: int) -> str:
    return f"{name} {position + 1}" if position else name


def joined(parts: Iterable[str]) -> str:
    return JOINT.join(filter(None, parts))


def split(reference: str, count: int) -> dict[str, str]:
    """A reference that someone gave, by the names of its `count` parts. One with fewer parts is the first part."""
    parts = reference.rsplit(JOINT, count - 1) if reference.count(JOINT) >= count - 1 > 0 else [reference]
    return {part_name("reference", position): each for position, each in enumerate(parts)}


def qualified(attributes: Iterable[tuple[str, str]], name: str) -> str | None:
    """The value of an attribute of this name in any namespace. An xsi:type loses its prefix."""
    for tag, value in attributes:
        if tag.endswith("}" + name):
            return value.rpartition(":")[2] if tag.endswith(XSI + "}type") else value
    return None
