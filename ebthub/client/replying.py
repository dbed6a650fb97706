"""The requests in the spoke's records, as a reply sheet needs them."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from sqlite3 import Row

from ebthub.basics.errors import HubError
from ebthub.basics.output import keep_earlier, written
from ebthub.basics.text import one_line
from ebthub.client.records import ledger, listing
from ebthub.client.records.database import Database
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets.files import writing
from ebthub.spreadsheets.received import Received
from ebthub.spreadsheets.replies import offering
from ebthub.spreadsheets.replies.answers import Answers, Request
from ebthub.transactions.outcomes import Outcome

_ASKED_OF_US = f"t.is_request AND d.direction = '{ledger.RECEIVED}' AND t.outcome != '{Outcome.INVALID}'"


def write_sheet(
    database: Database, sets: Sequence[SchemaSet], output: Path, separator: str, warn: Callable[[str], None]
) -> int:
    """Returns the number of its requests. One that its schema set gives no way to answer is left out."""
    answers, said, faults = Answers(sets), list[tuple[Request, offering.Said]](), dict[str, None]()
    for document, rows in groupby(_answerable(database, answers, faults), itemgetter("document")):
        wanted = {row["position"]: _request(row) for row in rows}
        said += offering.said_in(Received(io.BytesIO(ledger.content(database, document)), sets), wanted)
    for fault in faults:
        warn(one_line(fault, 500))
    keep_earlier(output)
    with written(output, 0o666) as file:
        writing.write(offering.sheet(said, answers), file, as_workbook=writing.is_workbook(output), separator=separator)
    return len(said)


def _answerable(database: Database, answers: Answers, faults: dict[str, None]) -> Iterator[Row]:
    offered = set[int]()
    for row in listing.rows(database, f"{_ASKED_OF_US} AND t.outcome = '{Outcome.AWAITING_REPLY}'", {}):
        try:
            answers.to(row["schemas"], row["type"])
        except HubError as error:
            faults[f"each {row['type']} was left out: {error}"] = None
            continue
        if (number := row["twin"] or row["id"]) in offered:
            faults[f"{row['party']} has asked twice under the reference {row['reference']}; one row answers both"] = (
                None
            )
        else:
            offered.add(number)
            yield row


def named(database: Database, reference: str) -> list[Request]:
    return list(map(_request, listing.rows(database, f"t.reference = :it AND {_ASKED_OF_US}", {"it": reference})))


def kinds(database: Database) -> list[tuple[str, str]]:
    """The schema set and the type of the requests that we have had."""
    # Only documents with requests have their content kept.
    return database.execute(
        f"""SELECT DISTINCT d.schemas, t.type FROM contents c CROSS JOIN documents d ON d.id = c.document
        CROSS JOIN transactions t ON t.document = d.id WHERE {_ASKED_OF_US}"""
    ).fetchall()


def _request(row: Row) -> Request:
    asked = (
        row["twin"] or row["id"],
        row["party"],
        row["reference"],
        row["type"],
        row["schemas"],
        json.loads(row["accounts"]),
    )
    return Request(*asked, Outcome(row["outcome"]), bool(row["reply"]), json.loads(row["envelope"]))
