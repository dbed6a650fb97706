"""The index of what is inside messages: their transactions, the accounts that those name, and which answers which.

An account number is stored only as a hash under the vault's key.
"""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Table, bindparam, delete, exists, update

from ebthub.core.hub import Tx
from ebthub.store.statements import Statement
from ebthub.store.tables import items, mentions, messages
from ebthub.store.vault import Vault

BATCH = 10_000
# The position of a mention that is of the whole message.
WHOLE = -1
_NOT_OF_A_WORD = re.compile(r"[\W_]+")
_DROP = Statement(delete(items).where(items.c.message_id.in_(bindparam("messages", expanding=True))))
_ANSWERED = Statement(
    update(items)
    .where(
        items.c.reference == bindparam("request"),
        items.c.awaits,
        exists().where(
            messages.c.id == items.c.message_id,
            messages.c.sender == bindparam("asker"),
            messages.c.recipient == bindparam("asked"),
        ),
        items.c.kind == bindparam("of_kind"),
    )
    .values(awaits=None)
)


class ListedTransaction(NamedTuple):
    """A transaction inside a message. `fault` says where, never what: values are consumers' data."""

    reference: str
    kind: str
    fault: str | None = None
    accounts: Sequence[str] = ()
    is_request: bool = False
    # The reference and the kind of the request that it answers.
    answers: tuple[str, str] | None = None


def plain(text: str) -> str:
    """As a caller might say it: without case, accents, spaces or hyphens."""
    if text.isascii() and text.isalnum():
        return text.upper()
    return _NOT_OF_A_WORD.sub("", unicodedata.normalize("NFKD", text)).upper()


def tokens(vault: Vault, what: str) -> Callable[[str], int]:
    keyed = hashlib.blake2b(key=vault.sign(f"index of {what}").encode()[:64], digest_size=8)

    def token(text: str) -> int:
        (digest := keyed.copy()).update(plain(text).encode())
        return int.from_bytes(digest.digest(), signed=True)

    return token


@dataclass
class Entries:
    """One message's rows, each table's in the order of its key."""

    message_id: int
    rows: list[tuple[Table, list[tuple[Any, ...]]]]
    # The requests that it answers.
    answered: list[tuple[str, str]]
    is_begun: bool = False

    @classmethod
    def of(
        cls, vault: Vault, message_id: int, listed: Sequence[ListedTransaction], names: Sequence[str], *, went_on: bool
    ) -> "Entries":
        account, kind, name = (tokens(vault, each) for each in ("account", "type", "name"))
        own: list[tuple[Any, ...]] = []
        found: list[tuple[Any, ...]] = [(name(each), message_id, WHOLE, went_on) for each in names if each]
        kinds: dict[str, bool] = {}
        answered = []
        for position, (reference, of_kind, fault, accounts, is_request, answers) in enumerate(listed):
            goes = went_on and not fault
            own.append(
                (message_id, reference, position, of_kind, fault, (goes and is_request) or None, answers and answers[0])
            )
            for each in accounts:
                found.append((account(each), message_id, position, goes))
            kinds[of_kind] = goes or kinds.get(of_kind, False)
            if goes and answers:
                answered.append(answers)
        found += [(kind(each), message_id, WHOLE, goes) for each, goes in kinds.items()]
        own.sort(key=itemgetter(1))
        found.sort(key=itemgetter(0))
        return cls(message_id, [*_batches(items, own), *_batches(mentions, found)], answered)

    @property
    def is_large(self) -> bool:
        return sum(len(rows) for _, rows in self.rows) > BATCH

    def store_some(self, tx: Tx) -> None:
        """Ahead of the rest, so that a huge document does not keep other writers waiting."""
        make_way(tx, [self])
        _store(tx, self.rows[:1])
        self.rows, self.is_begun = self.rows[1:], True

    def store(self, tx: Tx, sender: str | None, recipient: str | None) -> None:
        """After `make_way`."""
        _store(tx, self.rows)
        if self.answered:
            sides = {"asker": recipient, "asked": sender}
            tx.execute(
                _ANSWERED, [{"request": reference, "of_kind": kind, **sides} for reference, kind in self.answered]
            )


def make_way(tx: Tx, coming: Sequence[Entries]) -> None:
    """Drop what an earlier try left. Its mentions are the same as the new ones."""
    if numbers := [each.message_id for each in coming if not each.is_begun]:
        tx.execute(_DROP, {"messages": numbers})


def _store(tx: Tx, batches: Sequence[tuple[Table, list[tuple[Any, ...]]]]) -> None:
    for table, rows in batches:
        tx.insert_all(table, rows, "went_on" if table is mentions else "")


def _batches(table: Table, rows: list[tuple[Any, ...]]) -> Iterator[tuple[Table, list[tuple[Any, ...]]]]:
    return ((table, rows[start : start + BATCH]) for start in range(0, len(rows), BATCH))


def expect_no_reply(tx: Tx, message_id: int, references: Sequence[str]) -> None:
    """Their recipient has rejected them as malformed."""
    for start in range(0, len(references), 500):
        some = items.c.reference.in_(references[start : start + 500])
        tx.execute(update(items).filter_by(message_id=message_id).where(some).values(awaits=None))
