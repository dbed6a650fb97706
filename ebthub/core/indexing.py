"""The index of what is inside messages: their transactions, the accounts that those name, and which answers which.

An account number is stored only as a hash under the vault's key.
"""

import hashlib
import struct
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import ColumnElement, FromClause, Table, and_, bindparam, delete, exists, select, update

from ebthub.basics.text import plain
from ebthub.core import open_requests
from ebthub.core.hub import Tx
from ebthub.store.sessions import Columns
from ebthub.store.statements import Statement
from ebthub.store.tables import items, mentions, messages
from ebthub.store.vault import Vault
from ebthub.transactions.outcomes import Reply

T = TypeVar("T")
_Batch = tuple[Table, Columns]

BATCH = 10_000
# The position of a mention that is of the whole message.
WHOLE = -1
_DROP = Statement(delete(items).where(items.c.message_id.in_(bindparam("messages", expanding=True))))


def _is_asked(request: FromClause) -> ColumnElement[bool]:
    theirs = (messages.c.sender == bindparam("by"), messages.c.recipient == bindparam("of"))
    return and_(
        request.c.reference == bindparam("request"),
        # SQLite shows a statement the rows that it has already changed.
        request.c.awaits | (request.c.reply_id == bindparam("reply")),
        exists().where(messages.c.id == request.c.message_id, *theirs).correlate(request),
        request.c.kind == bindparam("of_kind"),
    )


def _names_the_account(request: FromClause) -> ColumnElement[bool]:
    there = (mentions.c.message_id == request.c.message_id, mentions.c.position == request.c.position)
    return exists().where(mentions.c.token == bindparam("account"), *there).correlate(request)


# A sender may use one reference for two requests. The reply's account then says which of them is meant.
_namesake = items.alias("namesake")
_ANSWERED = Statement(
    update(items)
    .where(
        items.c.awaits,
        _is_asked(items),
        _names_the_account(items) | ~exists().where(_is_asked(_namesake), _names_the_account(_namesake)),
    )
    .values(awaits=None, reply_id=bindparam("reply"))
)


class ListedTransaction(NamedTuple):
    """A transaction inside a message. `fault` says where, never what: values are consumers' data."""

    reference: str
    kind: str
    fault: str | None = None


@dataclass
class Listing:
    """A message's transactions. In columns, because there may be a million; the mappings are by position."""

    references: Sequence[str] = ()
    kinds: Sequence[str] = ()
    faults: Mapping[int, str] = field(default_factory=dict)
    # The reference of the request that it answers, and the kinds that such a request may be of.
    answers: Mapping[int, tuple[str, Sequence[str]]] = field(default_factory=dict)
    accounts: Sequence[str] = ()
    account_positions: Sequence[int] = ()
    # The kinds that await a reply.
    requests: Collection[str] = ()
    # What each reply says.
    replies: Mapping[int, Reply] = field(default_factory=dict)

    @classmethod
    def of(cls, listed: Sequence[ListedTransaction]) -> "Listing":
        faults = {position: each.fault for position, each in enumerate(listed) if each.fault}
        return cls([each.reference for each in listed], [each.kind for each in listed], faults)

    @property
    def is_large(self) -> bool:
        return len(self.kinds) + len(self.accounts) > BATCH

    def first(self, count: int) -> "Listing":
        kept = [position < count for position in self.account_positions]
        return replace(
            self,
            references=self.references[:count],
            kinds=self.kinds[:count],
            answers={position: each for position, each in self.answers.items() if position < count},
            accounts=list(compress(self.accounts, kept)),
            account_positions=list(compress(self.account_positions, kept)),
        )


def token(vault: Vault, what: str, text: str) -> int:
    return tokens(vault, what, [text])[0]


def tokens(vault: Vault, what: str, texts: Sequence[str]) -> list[int]:
    keyed = hashlib.blake2b(key=vault.sign(f"index of {what}").encode()[:64], digest_size=8)
    digests = []
    for text in map(str.encode, texts if "".join(texts).encode().isdigit() else map(plain, texts)):
        (digest := keyed.copy()).update(text)
        digests.append(digest.digest())
    return list(struct.unpack(f">{len(digests)}q", b"".join(digests)))


@dataclass
class Entries:
    """One message's rows."""

    vault: Vault
    message_id: int
    listed: Listing
    names: Sequence[str]
    went_on: bool
    sender: str | None = None
    recipient: str | None = None
    is_stored: bool = False
    _made: Sequence[_Batch] = ()

    def ahead(self) -> Iterator[Callable[[Tx], None]]:
        """Steps that store them some at a time, so that a huge document does not keep other writers waiting."""
        yield lambda tx: tx.execute(_DROP, {"messages": [self.message_id]})
        with ThreadPoolExecutor(1) as beside:
            # The database needs no Python to store one batch, so another core makes the later ones meanwhile.
            later = beside.submit(lambda: list(self._mentions()))
            for batch in self._items():
                yield partial(_store, batch=batch)
            for batch in later.result():
                yield partial(_store, batch=batch)
        self.is_stored = True

    def store(self, tx: Tx) -> None:
        """After `make_way`."""
        for batch in () if self.is_stored else self._made or self._batches():
            _store(tx, batch)
        if self.went_on and not set(self.listed.kinds).isdisjoint(self.listed.requests):
            open_requests.note(tx, self.message_id, (self.sender, self.recipient))
        if answered := list(self._answered()):
            tx.execute(_ANSWERED, answered)

    def _answered(self) -> Iterator[dict[str, Any]]:
        listed, sides = self.listed, {"by": self.recipient, "of": self.sender, "reply": self.message_id}
        if not (positions := list(compress(listed.answers, self._going(list(listed.answers))))):
            return
        first = dict(zip(reversed(listed.account_positions), reversed(listed.accounts), strict=True))
        accounts = tokens(self.vault, "account", [first.get(each, "") for each in positions])
        for position, account in zip(positions, accounts, strict=True):
            reference, kinds = listed.answers[position]
            yield from ({"request": reference, "of_kind": kind, "account": account, **sides} for kind in kinds)

    def make(self) -> None:
        """Before the transaction, which then has only to store them."""
        self._made = list(self._batches())

    def _batches(self) -> Iterator[_Batch]:
        """In the order of their keys, which is by far the fastest to store."""
        return chain(self._items(), self._mentions())

    def _items(self) -> Iterator[_Batch]:
        listed = self.listed
        asked = {position: reference for position, (reference, _) in listed.answers.items()}
        for positions in _cut(_ascending(listed.references)):
            kinds, goes = _picked(listed.kinds, positions), self._going(positions)
            awaits = [(each and kind in listed.requests) or None for each, kind in zip(goes, kinds, strict=True)]
            own: Columns = {"reference": _picked(listed.references, positions), "kind": kinds, "awaits": awaits}
            own |= {"fault": list(map(listed.faults.get, positions)), "answers": list(map(asked.get, positions))}
            if listed.replies:
                said = [listed.replies.get(each, Reply(None)) for each in positions]
                own["result"] = [each.result and str(each.result) for each in said]
                own["code"] = [each.reason or None for each in said]
            yield items, self._keyed(positions, own)

    def _mentions(self) -> Iterator[_Batch]:
        listed = self.listed
        found, places = tokens(self.vault, "account", listed.accounts), listed.account_positions
        if len(set(found)) < len(found):
            # A transaction may name one account twice.
            found, places = map(list, zip(*dict.fromkeys(zip(found, places, strict=True)), strict=True))
        for some in _cut(_ascending(found)):
            positions = _picked(places, some)
            yield mentions, self._keyed(positions, {"token": _picked(found, some), "went_on": self._going(positions)})

        going = compress(listed.kinds, self._going(range(len(listed.kinds))))
        of_kinds = dict.fromkeys(listed.kinds, False) | dict.fromkeys(going, True)
        whole = dict.fromkeys(tokens(self.vault, "name", list(filter(None, self.names))), self.went_on)
        for of_kind, any_goes in zip(tokens(self.vault, "type", list(of_kinds)), of_kinds.values(), strict=True):
            whole[of_kind] = any_goes or whole.get(of_kind, False)
        yield mentions, self._keyed([WHOLE] * len(whole), {"token": [*whole], "went_on": [*whole.values()]})

    def _keyed(self, positions: list[int], columns: Columns) -> Columns:
        return {"message_id": [self.message_id] * len(positions), "position": positions, **columns}

    def _going(self, positions: Sequence[int]) -> list[bool]:
        went_on, faults = self.went_on, self.listed.faults
        return [went_on and each not in faults for each in positions] if faults else [went_on] * len(positions)


def make_way(tx: Tx, coming: Sequence[Entries]) -> None:
    """Drop what an earlier try left. Its mentions are the same as the new ones."""
    if numbers := [each.message_id for each in coming if not each.is_stored]:
        tx.execute(_DROP, {"messages": numbers})


def _store(tx: Tx, batch: _Batch) -> None:
    tx.insert_all(*batch, "went_on" if batch[0] is mentions else "")


def _cut(positions: list[int]) -> Iterator[list[int]]:
    return (positions[start : start + BATCH] for start in range(0, len(positions), BATCH))


def _ascending(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


def _picked(values: Sequence[T], positions: list[int]) -> list[T]:
    return list(map(values.__getitem__, positions))


def await_again(tx: Tx, reply_id: int, sides: Iterable[str | None]) -> None:
    """Some of this message's replies were turned back, so their requests may be unanswered after all.

    A list of unanswered requests passes over those whose replies still stand.
    """
    reply = items.alias("reply")
    named = select(reply.c.answers).where(reply.c.message_id == reply_id, reply.c.answers.is_not(None))
    theirs = (items.c.reference.in_(named), items.c.reply_id == reply_id)
    for message_id in tx.values(select(items.c.message_id).where(*theirs).distinct()):
        open_requests.note(tx, message_id, sides)
    tx.execute(update(items).where(*theirs).values(awaits=True))
