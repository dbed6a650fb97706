import pytest
from sqlalchemy import insert, select

from ebthub.store import bulk, tables

pytestmark = pytest.mark.both_databases

TEXTS = [
    "",
    "007",
    "1e3",
    "null",
    "true",
    "[1]",
    '"',
    "'); --",
    "é😀",
    "\t\r\n",
    "a\0b",
    "\\u0000",
    "\\\0",
    "\\\\u0000\\",
]


def stored_both_ways(rig, table, rows):
    def store(tx):
        tx.execute_many(insert(table), [dict(zip(table.c.keys(), row, strict=True)) for row in rows])
        usual = tx.rows(select(table).order_by("position"))
        tx.execute(table.delete())
        tx.execute(*bulk.with_rows(insert(table), rows, on_sqlite=bool(rig.hub.database.file)))
        return usual, tx.rows(select(table).order_by("position"))

    return rig.write(store)


def test_any_text_is_stored_as_a_bound_value_would_be(rig):
    number = rig.accept(b"x").id
    rows = [(number, text, at, text, None, True, text, None, None, text) for at, text in enumerate(TEXTS)]
    usual, found = stored_both_ways(rig, tables.items, rows)
    assert found == usual
    assert [row.reference for row in found] == [text.replace("\0", "\ufffd") for text in TEXTS]


def test_numbers_keep_all_their_bits(rig):
    rows = [(token, 2**40, at - 1, bool(at % 2), 0) for at, token in enumerate((-(2**63), 2**63 - 1, 2**53 + 1, 0))]
    assert stored_both_ways(rig, tables.mentions, rows) == (rows, rows)


@pytest.mark.parametrize("count", [1, 3])
def test_a_value_that_all_rows_share_is_stored_in_each(rig, count):
    number = rig.accept(b"x").id
    rows = [(number, "a\0b", at, "Kind", None, True, "7", 2**40, None, None) for at in range(count)]
    usual, found = stored_both_ways(rig, tables.items, rows)
    assert found == usual and len(found) == count
