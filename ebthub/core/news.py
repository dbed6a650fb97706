"""How often each party has had mail, and how often a fate of its documents has changed.

A party that waits is woken when its counts change. Each transaction adds a row of its own, so no writer waits for
another, and the counts change whichever commits first. `fold` keeps the rows few, and leaves the sums as they are.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, insert, select

from ebthub.core.hub import Tx
from ebthub.store.tables import messages, news

_AT_ONCE = 500
_MAIL, _FATE, _FATE_OF_MESSAGE = range(3)
_SUMS = [func.coalesce(func.sum(column), 0) for column in (news.c.mail, news.c.fates)]
_OF_ONE = select(*_SUMS).where(news.c.party_id == bindparam("party"))
_OF_EACH = select(news.c.party_id, _SUMS[0] + _SUMS[1]).group_by(news.c.party_id)
_OF_ALL = select(_SUMS[0] + _SUMS[1])
_SCATTERED = select(news.c.party_id).group_by(news.c.party_id).having(func.count() > 1)
_UPLOADERS = select(messages.c.party_id).where(messages.c.id.in_(bindparam("ids"))).distinct()


class Counts(NamedTuple):
    mail: int
    fates: int

    @property
    def mark(self) -> str:
        return f"{self.mail}.{self.fates}"


def of_mail(tx: Tx, party_ids: Iterable[str]) -> None:
    tx.gather(_write, ((_MAIL, each) for each in party_ids))


def of_fates(tx: Tx, uploaders: Iterable[str]) -> None:
    tx.gather(_write, ((_FATE, each) for each in uploaders))


def of_message(tx: Tx, message_id: int) -> None:
    """The fate of this message has changed."""
    tx.gather(_write, [(_FATE_OF_MESSAGE, message_id)])


def _write(tx: Tx, items: Collection[tuple[int, object]]) -> None:
    mailed, fated, numbers = ({which for kind, which in items if kind == each} for each in range(3))
    listed = list(numbers)
    for start in range(0, len(listed), _AT_ONCE):
        fated.update(tx.values(_UPLOADERS, ids=listed[start : start + _AT_ONCE]))
    rows = [{"party_id": each, "mail": int(each in mailed), "fates": int(each in fated)} for each in mailed | fated]
    tx.execute_many(insert(news), rows)


def counts(tx: Tx, party_id: str) -> Counts:
    return Counts(*map(int, tx.rows(_OF_ONE, party=party_id)[0]))


def total(tx: Tx) -> int:
    return int(tx.value(_OF_ALL))


def totals(tx: Tx) -> dict[str, int]:
    return {party_id: int(count) for party_id, count in tx.rows(_OF_EACH)}


def fold(tx: Tx) -> None:
    mail, fates = Counter[str](), Counter[str]()
    for row in tx.rows(delete(news).where(news.c.party_id.in_(_SCATTERED)).returning(news)):
        mail[row.party_id] += row.mail
        fates[row.party_id] += row.fates
    tx.execute_many(insert(news), [{"party_id": each, "mail": mail[each], "fates": fates[each]} for each in mail])
