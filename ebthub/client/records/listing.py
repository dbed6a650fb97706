"""Look transactions up, and announce what has happened to them."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from sqlite3 import Row

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line, plain
from ebthub.client.records import database as databases
from ebthub.client.records import ledger
from ebthub.client.records.database import Database
from ebthub.client.reports import Event, Transaction
from ebthub.transactions.outcomes import Outcome

_FILTERS = {
    "reference": """t.id IN (SELECT id FROM transactions WHERE reference = :reference UNION
        SELECT id FROM transactions WHERE document IN (
            SELECT id FROM documents WHERE reference = :reference OR doc_id = :reference OR file = :file))""",
    "account": "t.id IN (SELECT owner FROM accounts WHERE plain = :account)",
    "direction": "d.direction = lower(:direction)",
    "type": "t.type = :type COLLATE NOCASE",
    "party": "d.party = :party COLLATE NOCASE",
    "outcome": "t.outcome = lower(:outcome)",
    "reason": "instr(lower(t.reason), lower(:reason))",
}
_WORDS = {"direction": (ledger.SENT, ledger.RECEIVED), "outcome": tuple(Outcome)}
_UNANNOUNCED = "t.announced IS NOT t.outcome AND d.doc_id != ''"
_HAS_LISTENER = b"events"


def rows(database: Database, condition: str, values: Mapping[str, object], order: str = "") -> Iterator[Row]:
    return database.execute(
        f"""SELECT t.*, d.direction, d.party, d.file, d.time, d.doc_id, d.schemas, d.envelope,
            d.reference AS document_reference, {ledger.FIRST_REPLY} AS reply,
            (SELECT json_group_array(account) FROM accounts WHERE owner = t.id) AS accounts
        FROM transactions t CROSS JOIN documents d ON d.id = t.document WHERE {condition} ORDER BY t.id {order}""",
        values,
    )


def find(database: Database, filters: Mapping[str, str | None], limit: int | None = None) -> list[Transaction]:
    """Oldest first. With a `limit`, the latest ones."""
    if stranger := next((name for name in filters if name not in _FILTERS), None):
        raise TypeError(f"there is no filter {stranger}; there is {', '.join(_FILTERS)}")
    given = {name: one_line(text, 1000) for name, text in filters.items() if text}
    for name, words in _WORDS.items():
        if name in given and given[name].lower() not in words:
            raise HubError(f"the {name} must be one of {', '.join(words)}")
    values = given | {"account": plain(given.get("account", "")), "file": Path(given.get("reference", "")).name}
    condition = " AND ".join(_FILTERS[name] for name in given) or "1"
    latest = rows(database, condition, {**values, "limit": -1 if limit is None else limit}, "DESC LIMIT :limit")
    return list(map(_transaction, latest))[::-1]


def tally(database: Database, doc_id: str) -> dict[str, int]:
    """How many of an upload's transactions have each outcome."""
    counted = database.execute(
        """SELECT t.outcome, count(*) FROM documents d CROSS JOIN transactions t ON t.document = d.id
        WHERE d.doc_id = ? AND d.direction = ? GROUP BY t.outcome""",
        [doc_id, ledger.SENT],
    )
    return dict(counted.fetchall())


def answered_by(database: Database, document: int) -> list[Transaction]:
    """The requests that this document's replies have answered."""
    condition = f"{ledger.FIRST_REPLY} IN (SELECT id FROM transactions WHERE document = :document)"
    return list(map(_transaction, rows(database, f"{ledger.ANSWERED} AND {condition}", {"document": document})))


def announce(database: Database, listener: Callable[[Event], None] | None) -> None:
    """Once there has been a listener, events wait for the next one. After a crash, an event may come twice."""
    if listener:
        databases.mark(database, _HAS_LISTENER)
        for row in rows(database, _UNANNOUNCED, {}):
            for event in _events(row):
                listener(event)
    elif databases.is_marked(database, _HAS_LISTENER):
        return
    with database:
        database.execute(
            f"""UPDATE transactions SET announced = outcome WHERE id IN (
                SELECT t.id FROM transactions t CROSS JOIN documents d ON d.id = t.document WHERE {_UNANNOUNCED})"""
        )


def _events(row: Row) -> Iterator[Event]:
    now = _transaction(row)
    if row["announced"] is None:
        # A sent transaction is first announced as on its way, so every later outcome comes as a change.
        is_past = now.direction == ledger.SENT and now.outcome != Outcome.ON_ITS_WAY
        yield Event(now.direction, replace(now, outcome=Outcome.ON_ITS_WAY.value, reason="") if is_past else now)
        if not is_past:
            return
    yield Event("outcome changed", now)


def _transaction(row: Row) -> Transaction:
    accounts = tuple(json.loads(row["accounts"]))
    names = ("direction", "reference", "type", "party", "outcome", "reason", "file", "row", "time", "doc_id")
    own = {name: row[name] for name in names}
    return Transaction(
        **own, account=accounts[0] if accounts else "", document=row["document_reference"], accounts=accounts
    )
