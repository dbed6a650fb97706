"""When each document in a peer's listing was first sent. The listing gives ages, so the two clocks need not agree."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import func, select

from ebthub.core.custody import order
from ebthub.core.hub import Tx
from ebthub.mailbox.replies import Entry
from ebthub.markets.ontario.tables import pulls


class Dates:
    """Whatever its age, a document is never dated before one that the peer listed earlier for the same pair."""

    def __init__(self, tx: Tx, peer_id: str, entries: Sequence[Entry]) -> None:
        self._now = order.now(tx)
        oldest = self._now - max((entry.age or 0 for entry in entries), default=0)
        sides = pulls.c["sender", "recipient"]
        later = select(*sides, func.max(pulls.c.sent_at)).where(pulls.c.peer_id == peer_id, pulls.c.sent_at > oldest)
        rows = tx.rows(later.group_by(*sides))
        self._latest: dict[tuple[str, str], float] = defaultdict(float, {(row[0], row[1]): row[2] for row in rows})

    def next(self, entry: Entry) -> float:
        """Takes the entries in the order of the listing. A side that the listing leaves out may be anyone."""
        pair = entry.sender, entry.recipient
        alike = itertools.product((entry.sender, ""), (entry.recipient, "")) if all(pair) else self._latest
        self._latest[pair] = max([self._now - (entry.age or 0), *(self._latest[each] for each in alike)])
        return self._latest[pair]
