"""The index of what is inside messages: their transactions, the accounts that those name, and which answers which.

An account number is stored only as a hash under the vault's key.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from operator import itemgetter

from sqlalchemy import Insert, delete, insert, literal_column, select, tuple_

from ebthub.core import open_requests
from ebthub.core.hub import Hub, Tx, Values
from ebthub.core.open_requests import Replies
from ebthub.store.bulk import Row, with_rows
from ebthub.store.tables import items, mentions, reply_queue
from ebthub.store.tokens import token, tokens
from ebthub.store.vault import Vault
from ebthub.transactions.outcomes import Reply

# The most rows that one transaction stores. Other writers may be waiting for it.
PAGE = 5000
# The position of a mention that is of the whole message.
WHOLE = -1


@dataclass
class Listing:
    """A message's transactions. In columns, because there may be a million; the mappings are by position."""

    references: Sequence[str] = ()
    kinds: Sequence[str] = ()
    # A fault says where, and never what, because the values are consumers' data.
    faults: Mapping[int, str] = field(default_factory=dict)
    # For a reply: the reference of its request, and the kinds that such a request may be of.
    answers: Mapping[int, tuple[str, Sequence[str]]] = field(default_factory=dict)
    accounts: Sequence[str] = ()
    account_positions: Sequence[int] = ()
    # The kinds that await a reply.
    requests: Collection[str] = ()
    # What each reply says.
    replies: Mapping[int, Reply] = field(default_factory=dict)

    @classmethod
    def of(cls, listed: Sequence[tuple[str, str, str | None]]) -> "Listing":
        """Takes each transaction's reference, kind and fault."""
        faults = {position: fault for position, (_, _, fault) in enumerate(listed) if fault}
        return cls([reference for reference, _, _ in listed], [kind for _, kind, _ in listed], faults)

    @property
    def size(self) -> int:
        """About how many rows it takes."""
        return len(self.kinds) + len(self.accounts) + len(self.answers)

    def first(self, count: int, most_accounts: int | None = None) -> "Listing":
        kept = [position < count for position in self.account_positions[:most_accounts]]
        return replace(
            self,
            references=self.references[:count],
            kinds=self.kinds[:count],
            answers={position: each for position, each in self.answers.items() if position < count},
            accounts=list(compress(self.accounts, kept)),
            account_positions=list(compress(self.account_positions, kept)),
        )


@dataclass(frozen=True)
class Entries:
    """One message's rows in the index. They are made in the order of their keys, which is the fastest to store."""

    vault: Vault
    message_id: int
    listed: Listing
    names: Sequence[str]
    went_on: bool
    sender: str | None = None
    recipient: str | None = None
    # True for a large message, whose rows were stored beforehand through `pages`.
    is_stored: bool = False

    def items(self) -> Iterator[Row]:
        listed, references = self.listed, self.listed.references
        for at in sorted(range(len(references)), key=references.__getitem__):
            kind, fault, said = listed.kinds[at], listed.faults.get(at), listed.replies.get(at)
            awaits = (kind in listed.requests and self._goes_on(at)) or None
            answers = listed.answers[at][0] if at in listed.answers else None
            result, code = (said.result, said.reason or None) if said else (None, None)
            yield self.message_id, references[at], at, kind, fault, awaits, answers, None, result, code

    def mentions(self) -> Iterator[Row]:
        listed = self.listed
        # A set, because a transaction may name one account twice.
        accounts = set(zip(tokens(self.vault, "account", listed.accounts), listed.account_positions, strict=True))
        for each, position in sorted(accounts, key=itemgetter(0)):
            yield each, self.message_id, position, self._goes_on(position), self.vault.generation
        going = {kind for position, kind in enumerate(listed.kinds) if self._goes_on(position)}
        whole = {token(self.vault, "name", name): self.went_on for name in self.names if name}
        whole |= {token(self.vault, "type", kind): kind in going for kind in set(listed.kinds)}
        yield from ((each, self.message_id, WHOLE, went_on, self.vault.generation) for each, went_on in whole.items())

    def replies(self) -> Iterator[Replies]:
        """A page at a time."""
        listed, positions = self.listed, list(filter(self._goes_on, self.listed.answers))
        first = (
            dict(zip(reversed(listed.account_positions), reversed(listed.accounts), strict=True)) if positions else {}
        )
        for start in range(0, len(positions), open_requests.PAGE):
            some = positions[start : start + open_requests.PAGE]
            hashed = tokens(self.vault.generations()[0], "account", [first.get(each, "") for each in some])
            accounts = zip(some, hashed, strict=True)
            answering = [(listed.answers[at][0], kind, each) for at, each in accounts for kind in listed.answers[at][1]]
            yield Replies(self.message_id, self.sender, self.recipient, answering)

    def sides(self) -> list[tuple[int, str | None]]:
        """The parties for which the message has open requests."""
        asks = self.went_on and not set(self.listed.kinds).isdisjoint(self.listed.requests)
        return [(self.message_id, party) for party in (self.sender, self.recipient) if asks]

    def _goes_on(self, position: int) -> bool:
        return self.went_on and position not in self.listed.faults


def store(tx: Tx, entries: Sequence[Entries]) -> None:
    wanted = [each for each in entries if not each.is_stored]
    for statement, values in _inserts(tx.hub, wanted):
        tx.execute(statement, values)
    for replies in (page for each in wanted for page in each.replies()):
        open_requests.answer(tx, replies)
    open_requests.note(tx, [side for each in entries for side in each.sides()])


def pages(hub: Hub, entries: Entries) -> Iterator[tuple[Insert, Values]]:
    """The rows of a large message, to be stored before it is settled. Its replies wait in a queue until then."""
    yield from _inserts(hub, [entries])
    yield from (
        (insert(reply_queue), {"message_id": entries.message_id, "replies": each}) for each in entries.replies()
    )


def _inserts(hub: Hub, entries: Sequence[Entries]) -> Iterator[tuple[Insert, Values]]:
    # `mentions` has no index on the message, so the rows of an earlier try are overwritten and not deleted.
    mentioning = hub.database.upsert(mentions, went_on=literal_column("excluded.went_on"))
    for statement, rows_of in ((insert(items), Entries.items), (mentioning, Entries.mentions)):
        rows = chain.from_iterable(map(rows_of, entries))
        while page := list(islice(rows, PAGE)):
            yield with_rows(statement, page, on_sqlite=bool(hub.database.file))


def indexed(tx: Tx, message_ids: Sequence[int]) -> list[int]:
    return tx.values(select(items.c.message_id).where(items.c.message_id.in_(message_ids)).distinct())


def drop_page(tx: Tx, message_id: int) -> bool:
    """Remove some of a message's transactions from the index. Returns whether there were any."""
    tx.execute(delete(reply_queue).filter_by(message_id=message_id))
    some = select(*items.primary_key).filter_by(message_id=message_id).limit(PAGE).correlate(None)
    return bool(tx.execute(delete(items).where(tuple_(*items.primary_key).in_(some))).rowcount)
