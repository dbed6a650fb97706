"""Enter documents and their transactions, link each reply to its request, and keep every outcome up to date.

The caller commits.
"""

import json
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from sqlite3 import Row
from typing import IO, Any

from ebthub.basics.files import sha256_of
from ebthub.basics.stamps import DAY
from ebthub.basics.text import one_line, plain
from ebthub.client.records.database import Database
from ebthub.documents.reading import Reading
from ebthub.documents.xml_stream import chunks
from ebthub.transactions import replies
from ebthub.transactions.outcomes import Carriage, Outcome, Reply, decide

SENT, RECEIVED = "sent", "received"
REMEMBERED = 400 * DAY
_LONGEST_REASON = 1000
# Of the transaction t. A reply that was turned back has answered nothing, and of several the first counts.
FIRST_REPLY = f"""(
    SELECT min(id) FROM transactions WHERE request = coalesce(t.twin, t.id) AND outcome IS NOT '{Outcome.INVALID}')"""
# The requests that the replies in :document name.
ANSWERED = """t.id IN (SELECT request FROM transactions WHERE document = :document UNION SELECT id FROM transactions
    WHERE twin IN (SELECT request FROM transactions WHERE document = :document))"""
# No reply can tell apart two open requests that have one reference and one account, so it answers both.
_TWINS = f"""UPDATE transactions AS new SET twin = (
    SELECT min(coalesce(t.twin, t.id)) FROM transactions t CROSS JOIN documents d ON d.id = t.document
    WHERE t.reference = new.reference AND t.id < new.id AND t.type = new.type AND t.outcome IS NOT '{Outcome.INVALID}'
        AND (d.party, d.direction) = (:party, :direction) AND {FIRST_REPLY} IS NULL
        AND (SELECT plain FROM accounts WHERE owner = t.id) IS (SELECT plain FROM accounts WHERE owner = new.id)
) WHERE document = :document AND is_request"""


def add(database: Database, direction: str, **columns: object) -> int:
    document = database.execute("INSERT INTO documents (direction) VALUES (?)", [direction]).lastrowid
    assert document
    update(database, document, **columns)
    return document


def update(database: Database, document: int, **columns: object) -> None:
    columns["changed_at"] = time.time()
    assigned = ", ".join(f"{name} = :{name}" for name in columns)
    database.execute(f"UPDATE documents SET {assigned} WHERE id = :id", columns | {"id": document})


def list_transactions(
    database: Database, document: int, found: Reading, origins: Sequence[tuple[int | None, bytes]] = ()
) -> None:
    """`origins` has the row and the digest of each, if they were converted."""
    contents, requests = found.contents, found.schemas.manifest.requests
    update(database, document, schemas=found.schemas.name, envelope=json.dumps(contents.values))
    first = database.execute("SELECT coalesce(max(id), 0) + 1 FROM transactions").fetchone()[0]
    database.executemany(
        "INSERT INTO transactions (id, document, position, reference, type, is_request, row, digest)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (first + at, document, at, reference, kind, kind in requests, *(origins[at] if origins else (None, None)))
            for at, (reference, kind) in enumerate(zip(contents.references, contents.kinds, strict=True))
        ),
    )
    accounts = dict.fromkeys(zip(contents.account_positions, contents.accounts, strict=True))
    rows = ((first + at, account, plain(account)) for at, account in accounts)
    database.executemany("INSERT INTO accounts VALUES (?, ?, ?)", rows)
    direction = column(database, document, "direction")
    database.execute(_TWINS, {"document": document, "direction": direction, "party": _party(direction, found)})


def _party(direction: str, found: Reading) -> str:
    return found.value("recipient" if direction == SENT else "sender")


def requests_for(database: Database, direction: str, found: Reading) -> Iterator[tuple[int, Row | None]]:
    """The position of each reply in a document of this direction, and the request that it names, if we know one."""
    contents, answered_by = found.contents, found.schemas.manifest.answered_by
    if not (positions := [at for at, kind in enumerate(contents.kinds) if kind in answered_by]):
        return
    party, accounts = _party(direction, found), dict[int, list[str]]()
    for at, account in zip(contents.account_positions, contents.accounts, strict=True):
        accounts.setdefault(at, []).append(plain(account))
    for at in positions:
        namesakes = database.execute(
            f"""SELECT coalesce(t.twin, t.id) AS id, t.type, t.outcome, {FIRST_REPLY} AS reply, ? AND (
                SELECT NOT max(plain IN (SELECT value FROM json_each(?))) FROM accounts WHERE owner = t.id
            ) AS is_of_another_account
            FROM transactions t CROSS JOIN documents d ON d.id = t.document
            WHERE t.reference = ? AND t.is_request AND d.party = ? AND d.direction != ? ORDER BY t.id""",
            [at in accounts, json.dumps(accounts.get(at, [])), contents.answers.get(at), party, direction],
        )
        # A sender may use one reference for two requests. The reply's account then says which of them is meant.
        request = min(
            (each for each in namesakes if each["type"] in answered_by[contents.kinds[at]]),
            key=lambda r: (r["outcome"] == Outcome.INVALID, bool(r["is_of_another_account"]), bool(r["reply"])),
            default=None,
        )
        yield at, request


def link(database: Database, document: int, direction: str, found: Reading) -> None:
    update(database, document, carriage=None)
    linked = [(at, request["id"]) for at, request in requests_for(database, direction, found) if request]
    said = replies.read(found, with_text=True) if linked else {}
    database.executemany(
        "UPDATE transactions SET request = ?, result = ?, said = ? WHERE document = ? AND position = ?",
        ((request, *said.get(at, Reply(None)), document, at) for at, request in linked),
    )


def link_again(database: Database, found: Reading) -> None:
    """For a document that was entered before the requests that it answers."""
    query = "SELECT id, direction, carriage FROM documents WHERE digest = ?"
    for document, direction, carriage in database.execute(query, [sha256_of(found.file).digest()]).fetchall():
        database.execute("UPDATE transactions SET request = NULL WHERE document = ?", [document])
        link(database, document, direction, found)
        settle(database, document, Carriage(*json.loads(carriage)))


def blame(database: Database, document: int, faults: Mapping[int, str]) -> None:
    """By position, why transactions were cut out or turned back. This replaces what was known."""
    update(database, document, carriage=None)
    database.execute("UPDATE transactions SET fault = NULL WHERE document = ? AND fault IS NOT NULL", [document])
    rows = ((fault, document, at) for at, fault in faults.items())
    database.executemany("UPDATE transactions SET fault = ? WHERE document = ? AND position = ?", rows)


def settle(database: Database, document: int, carriage: Carriage) -> None:
    """Decide the outcomes of a document's transactions, and then those of the requests that they answer.

    Nothing is done if the carriage is unchanged, so `link` and `blame` clear the stored one.
    """
    if (stored := json.dumps(carriage)) == column(database, document, "carriage"):
        return
    update(database, document, carriage=stored)
    _decide(database, "t.document = :document", document)
    _decide(database, ANSWERED, document)


def _decide(database: Database, which: str, document: int) -> None:
    carriages: dict[int, Carriage] = {}
    changed = []
    for row in database.execute(
        f"""SELECT t.*, r.id AS reply, r.result AS reply_result, r.said AS reply_said
        FROM transactions t LEFT JOIN transactions r ON r.id = {FIRST_REPLY} WHERE {which}""",
        {"document": document},
    ):
        if row["document"] not in carriages:
            carriages[row["document"]] = Carriage(*json.loads(column(database, row["document"], "carriage")))
        reply = row["reply"] and Reply(row["reply_result"] and Outcome(row["reply_result"]), row["reply_said"])
        outcome, reason = decide(
            carriages[row["document"]], row["reference"], row["fault"], is_request=row["is_request"], reply=reply
        )
        if (now := (outcome, one_line(reason, _LONGEST_REASON))) != (row["outcome"], row["reason"]):
            changed.append((*now, row["id"]))
    database.executemany("UPDATE transactions SET outcome = ?, reason = ? WHERE id = ?", changed)


def column(database: Database, document: int, name: str) -> Any:
    return database.execute(f"SELECT {name} FROM documents WHERE id = ?", [document]).fetchone()[0]


def keep_content(database: Database, document: int, file: IO[bytes]) -> None:
    packer = zlib.compressobj(1)
    packed = b"".join([*map(packer.compress, chunks(file)), packer.flush()])
    database.execute("INSERT OR REPLACE INTO contents VALUES (?, ?)", [document, packed])


def twins_in(database: Database, document: int) -> list[str]:
    """The references of its requests that no reply could tell from an earlier one."""
    query = "SELECT reference FROM transactions WHERE document = ? AND twin IS NOT NULL"
    return [reference for (reference,) in database.execute(query, [document])]


def content(database: Database, document: int) -> bytes:
    found = content_if_kept(database, document)
    assert found is not None
    return found


def content_if_kept(database: Database, document: int) -> bytes | None:
    row = database.execute("SELECT packed FROM contents WHERE document = ?", [document]).fetchone()
    return zlib.decompress(row[0]) if row else None


def drop_content(database: Database, document: int) -> None:
    database.execute("DELETE FROM contents WHERE document = ?", [document])


def forget_old(database: Database) -> None:
    database.execute("DELETE FROM documents WHERE changed_at < ? AND NOT is_open", [time.time() - REMEMBERED])
