"""The same sheet, saved as XLSX and as CSV, gives the same document, or one of the two is refused."""

import csv
import datetime
import io
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ebthub.basics.errors import HubError
from tests.support.sheets import book

HEADER = ["Method", "TraceNumber", "PaymentDate", "Amount", "InvoiceNumber", "Total"]


def fixed(number, places, group=""):
    return format(number.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP), f"{group}f")


# Each format, with what a spreadsheet shows for it and so saves as CSV.
AMOUNTS = {
    "General": lambda number: format(number.normalize(), "f"),
    "0": lambda number: fixed(number, 0),
    "0.00": lambda number: fixed(number, 2),
    "#,##0.00": lambda number: fixed(number, 2, ","),
    "#,##0": lambda number: fixed(number, 0, ","),
    '"$"#,##0.00;("$"#,##0.00)': lambda n: f"${fixed(n, 2, ',')}" if n >= 0 else f"(${fixed(-n, 2, ',')})",
    "0%": lambda number: f"{fixed(number * 100, 0)}%",
}
NAMES = {"General": "{}", "000000": "{:06}", '"00"0': "00{}", "#,##0": "{:,}", "0.00": "{}.00"}
DATES = {"yyyy-mm-dd": "%Y-%m-%d", "d-mmm-yyyy": "%d-%b-%Y", "dd/mm/yyyy": "%d/%m/%Y", "mm/dd/yyyy": "%m/%d/%Y"}


def cells(values, formats, shown):
    """Each as XlsxWriter is given it, and as CSV has it."""
    return st.builds(
        lambda value, code: ((value, code), shown(formats[code], value)), values, st.sampled_from(list(formats))
    )


def typed(*texts):
    return st.sampled_from([(each, each) for each in texts])


numbers = st.one_of(st.decimals(-5000, 5000, places=2), st.integers(0, 20_000).map(Decimal))
amounts = cells(numbers, AMOUNTS, lambda show, number: show(number))
names = cells(st.integers(0, 10**7), NAMES, str.format) | typed("0012", " A-1 ", "é", "1,5", "#N/A", "'=1")
days = cells(
    st.dates(datetime.date(2020, 1, 1), datetime.date(2030, 1, 1)), DATES, lambda code, day: day.strftime(code)
)


@st.composite
def sheets(draw):
    rows = []
    for own in draw(st.lists(st.tuples(typed("Wire", "cheque"), names, amounts), min_size=1, max_size=2)):
        for at in range(draw(st.integers(1, 2))):
            method, trace, total = [("", "")] * 3 if at and draw(st.booleans()) else own
            rows.append([method, trace, draw(days), draw(amounts), draw(names | typed("")), total])
    return rows


def test_they_agree_or_one_is_refused(made):
    seen = Counter()

    def result(content):
        try:
            return made(content, "PaymentAdvice")
        except HubError:
            return None

    @settings(max_examples=250, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(sheets(), st.booleans())
    def check(rows, is_french):
        def local(cell, shown):
            is_number = isinstance(cell, tuple) and isinstance(cell[0], Decimal)
            return shown.translate({ord(","): "\u00a0", ord("."): ","}) if is_french and is_number else shown

        writer = csv.writer(lines := io.StringIO(), delimiter=";" if is_french else ",")
        writer.writerows([HEADER, *([local(*cell) for cell in row] for row in rows)])
        one, other = result(book(HEADER, *([cell for cell, _ in row] for row in rows))), result(lines.getvalue())
        seen[bool(one and other)] += 1
        assert one == other or not (one and other)

    check()
    assert seen[True] >= 25, seen
