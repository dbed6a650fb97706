"""A sheet gives what its clerk sees, or is refused."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from ebthub.basics.errors import HubError
from ebthub.spreadsheets import dates
from tests.support.commands import ebthub
from tests.support.sheets import book, text, texts, transactions

ENROLMENT = ["AccountNumber", "ConsumerName", "PostalCode", "EffectiveDate", "BillingMethod"]
INVOICE = ["Purpose", "InvoiceNumber", "AccountNumber", "UsageReferenceNumber", "StartDate", "EndDate"]
INVOICE += ["Category", "Description", "Amount", "Tax", "Total", "BillMessage"]
USAGE = ["Purpose", "AccountNumber", "MeterNumber", "Consumption/Unit", "Consumption/Quality", "StartDate", "EndDate"]
USAGE += ["Consumption/Quantity", "Intervals/Unit", "Minutes"]
DAY = ["Original", "7", "M1", "kWh", "Actual", "2026-11-01", "2026-11-01", 25, "kWh", 60]
PARTIES = ["--sender", "ER-1", "--recipient", "ED-2", "--reference", "D-1"]
both = pytest.mark.parametrize("saved", [text, book], ids=["csv", "xlsx"])


def enrolment(account="0011", name="A Name", date="2026-02-01"):
    return [account, name, "K1A 0A1", date, "Split"]


def charge(number, amount, message="", total=30, tax=0):
    return [
        "Original",
        number,
        "7",
        "U-1",
        "2026-01-01",
        "2026-01-31",
        "Commodity",
        "Power",
        amount,
        tax,
        total,
        message,
    ]


def repacked(content, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return file.getvalue()


@both
@pytest.mark.parametrize("messages", [("Thanks", ""), ("", "Thanks"), ("Thanks", "Thanks")])
def test_an_invoice_is_sent_once_wherever_its_message_stands(made, saved, messages):
    document = made(saved(INVOICE, charge("I-1", 10, messages[0]), charge("I-1", 20, messages[1])), "InvoiceBillReady")
    assert (texts(document, "Total"), texts(document, "Amount")) == (["30"], ["10", "20"])
    assert texts(document, "BillMessage") == ["Thanks"]
    assert str(made.summary).startswith("2 rows became 1 transaction.") and "rows 2-3" in str(made.summary)


@both
@pytest.mark.parametrize(
    "rows",
    [
        [charge("I-1", 10), charge("I-2", 5), charge("I-1", 20), charge("I-2", 25)],
        [charge("I-1", 10), charge("I-1", 20, total=31)],
        [charge("I-1", 10, "One"), charge("I-1", 20, "Another")],
        [charge("I-1", 10), [each.replace("U-1", "U-2") for each in map(str, charge("I-1", 20))]],
    ],
    ids=["alternating", "two totals", "two messages", "a number dragged down"],
)
def test_rows_that_may_be_one_invoice_or_two_are_refused(made, saved, rows):
    with pytest.raises(HubError, match="its own reference"):
        made(saved(INVOICE, *rows), "InvoiceBillReady")


@both
def test_the_hour_that_comes_twice_does_not_double_the_day(made, saved):
    rows = ([*DAY, f"2026-11-01 {hour}:00", 1] for hour in (1, 1, 2, 3))
    document = made(saved([*USAGE, "End", "Interval/Quantity"], *rows), "Usage")
    assert texts(document, "Quantity") == ["25", "1", "1", "1", "1"]
    assert "clocks go back" in str(made.summary) and not made.summary.doubts


@both
@pytest.mark.parametrize(
    ("last", "doubt"),
    [
        ("2026-11-01 05:00", "the same Interval twice"),
        ("2026-12-01 06:00", "outside the period"),
        ("2026-11-01 00:00", "ends as its period begins"),
    ],
)
def test_an_odd_interval_is_doubted(made, saved, last, doubt):
    made(saved([*USAGE, "End", "Interval/Quantity"], [*DAY, "2026-11-01 05:00", 1], [*DAY, last, 2]), "Usage")
    (told,) = made.summary.doubts
    assert told.startswith("row 3") and doubt in told


@both
@pytest.mark.parametrize(
    "rows",
    [
        [["Date", "Hour", "Interval/Quantity"], ["2026-11-01", 23, 1.5], ["2026-11-01", 24, 2]],
        [["Jour", "Heure", "Interval/Quantity"], ["1 novembre 2026", "23 h 00", 1.5], ["2026-11-01", "24:00", 2]],
        [["Date", "HE23", "HE24"], ["2026-11-01", 1.5, 2]],
        [["Date", "23:00", "24:00"], ["2026-11-01", 1.5, 2]],
    ],
    ids=["numbered", "French", "a day to a row", "times across"],
)
def test_intervals_in_other_layouts_are_read(made, saved, rows):
    document = made(saved([*USAGE, *rows[0]], *([*DAY, *row] for row in rows[1:])), "Usage")
    assert texts(document, "End") == ["2026-11-01T23:00:00", "2026-11-02T00:00:00"]
    assert texts(document, "Quantity") == ["25", "1.5", "2"]


@both
def test_a_day_that_was_filled_down_too_far_or_counted_up_is_not_doubled(made, saved):
    header, rows = [*USAGE, "End", "Interval/Quantity"], [[*DAY, f"2026-11-01 {hour}:00", 1] for hour in (4, 5)]
    assert texts(made(saved(header, *rows, DAY), "Usage"), "Quantity") == ["25", "1", "1"]
    rows[1][7] = 26
    with pytest.raises(HubError, match="row 3: its Consumption repeats"):
        made(saved(header, *rows), "Usage")


@both
def test_an_amount_is_the_same_with_more_zeros(made, saved):
    document = made(saved(INVOICE, charge("I-1", 10, total="30"), charge("I-1", 20, total="30.00")), "InvoiceBillReady")
    assert len(texts(document, "Total")) == 1


@both
@pytest.mark.parametrize(
    ("kind", "rows", "doubt"),
    [
        ("Usage", [USAGE[:8], DAY[:8], [*DAY[:7], 26]], "the same Consumption twice"),
        ("Usage", [USAGE[:8], [*DAY[:6], "2026-10-01", 25]], "ends before it starts"),
        (
            "Usage",
            [[*USAGE, "End", "Interval/Quantity"], [*DAY, "2026-11-01 23:00", 1], [*DAY, "2026-11-01 0:00", 1]],
            "write 24:00",
        ),
        (
            "Usage",
            [[*USAGE, "End", "Interval/Quantity"], [*DAY, "2026-11-01 24:00", 1], [*DAY, "2026-11-02 0:00", 2]],
            "twice",
        ),
        ("InvoiceBillReady", [INVOICE, charge("I-1", 10), charge("I-1", 10)], "the same Charge twice"),
        ("InvoiceBillReady", [INVOICE, charge("I-1", 10), charge("I-2", 20)], "may thus be sent twice"),
        (
            "InvoiceBillReady",
            [["TransactionReferenceNumber", *INVOICE], ["A1", *charge("I-1", 10)], ["A2", *charge("I-1", 20)]],
            "sent twice",
        ),
        ("EnrollRequest", [ENROLMENT, enrolment(), enrolment()], "an earlier row"),
        ("EnrollRequest", [ENROLMENT, enrolment(date="0027-02-01")], "in the year 0027"),
    ],
    ids=lambda _: "",
)
def test_what_is_probably_wrong_is_doubted(made, saved, kind, rows, doubt):
    made(saved(*rows), kind)
    (told,) = made.summary.doubts
    assert doubt in told


def test_a_stray_quotation_mark_does_not_swallow_a_row(made):
    with pytest.raises(HubError, match="swallowed the next row"):
        made(text(ENROLMENT, enrolment(name='"Al'), enrolment("0022", name='Bo"')))


def test_a_formula_that_was_never_worked_out_is_refused(made):
    with pytest.raises(HubError, match=r"(?s)\(Tax\).*\(Total\).*save it first"):
        made(book(INVOICE, charge("I-1", 10, tax="=I2*0.13", total="=I2+J2")), "InvoiceBillReady")


@pytest.mark.parametrize(
    ("code", "shown"),
    [("0000000000;@", "0012345678"), ('"00"0', "0012345678"), (r"0000\-000000", "0012-345678"), ("@", "12345678")],
)
def test_an_account_is_read_as_it_is_shown(made, code, shown):
    assert texts(made(book(ENROLMENT, enrolment((12345678, code)))), "AccountNumber") == [shown]
    assert texts(made(book(ENROLMENT, enrolment(("12345678", '"00"@')))), "AccountNumber") == ["0012345678"]


@pytest.mark.parametrize(
    "cell",
    [
        (10.456, "0.00"),
        (0.13, "0%"),
        (10400, "#,##0,"),
        (-5, "0;0"),
        (5, ";;;"),
        (5, "-0"),
        (5, "(0)"),
        (5, '0"CR"'),
        (5, '0.0"¢"'),
    ],
)
def test_an_amount_that_is_shown_as_another_is_refused(made, cell):
    with pytest.raises(HubError, match=r"\(Amount\).*is shown as"):
        made(book(INVOICE, charge("I-1", cell)), "InvoiceBillReady")


@both
def test_the_noise_of_arithmetic_is_dropped(made, saved):
    row = [*DAY[:7], 45871.3 - 45128.1]
    assert texts(made(saved(USAGE[:8], row), "Usage"), "Quantity") == ["743.2"]


def second_sheet(workbook, _sheet):
    more = workbook.add_worksheet("More")
    for number in range(2):
        more.write_row(number, 0, enrolment(f"009{number}"))


@pytest.mark.parametrize(
    ("then", "told"),
    [
        (lambda _, sheet: sheet.merge_range("D2:D4", "2026-02-01"), "row 3, column D.*merged"),
        (second_sheet, 'the sheet "More"'),
        (lambda _, sheet: sheet.set_row(2, None, None, {"hidden": True}), "row 3.*hidden"),
        (lambda _, sheet: sheet.set_column(2, 2, None, None, {"hidden": True}), "column C.*hidden"),
        (lambda workbook, sheet: sheet.write("A3", "9", workbook.add_format({"font_strikeout": True})), "struck out"),
    ],
    ids=["merged", "second sheet", "hidden row", "hidden column", "struck out"],
)
def test_a_layout_that_leaves_a_doubt_is_refused(made, then, told):
    dated = [enrolment(f"001{n}") for n in range(3)]
    with pytest.raises(HubError, match=told):
        made(book(ENROLMENT, *dated, then=then))


@both
def test_what_stands_above_the_header_is_refused_or_named(made, saved):
    wide = [*ENROLMENT, "Telephone", "ContractEndDate", "Street", "Suite", "City", "RetailerAccountNumber"]
    with pytest.raises(HubError, match="row 1 looks like data"):
        made(saved(enrolment(), wide, enrolment("0022")))
    made(saved(["February's enrolments"], ENROLMENT, enrolment()))
    assert "left out, as a title" in str(made.summary)


@pytest.mark.parametrize("encoding", ["cp850", "cp437", "cp863", "mac_roman"])
@pytest.mark.parametrize("name", ["Renée Côté", "François Noël", "Hélène", "Émile"])
def test_a_name_in_an_old_encoding_is_never_misspelt(made, encoding, name):
    with pytest.raises(HubError, match="CSV UTF-8"):
        made(text(ENROLMENT, enrolment(name=name)).encode(encoding))
    assert texts(made(text(ENROLMENT, enrolment(name=name)).encode("cp1252")), "ConsumerName") == [name]


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("dimanche 1 février 2026 13 h", "2026-02-01T13:00:00"),
        ("Sunday, February 1, 2026 1:00 PM", "2026-02-01T13:00:00"),
        ("2026-02-01 13 h 00", "2026-02-01T13:00:00"),
        ("2026-02-01 13:00 EST", "2026-02-01T13:00:00-05:00"),
        ("2026-02-01 13 h 00 HNE", "2026-02-01T13:00:00-05:00"),
        ("1er juillet 2026 à 13 h 05 HAE", "2026-07-01T13:05:00-04:00"),
    ],
)
def test_times_are_read_in_both_languages(given, read):
    assert dates.date_time(given, None) == read


def test_a_year_of_two_digits_is_never_far_off():
    year = datetime.date.today().year
    assert dates.date(f"{year % 100}-02-01", "ymd") == f"{year}-02-01"
    with pytest.raises(HubError, match=r"far off|not a date"):
        dates.date(f"{year % 100}-02-01", "dmy")


def test_another_format_is_named(made):
    sound = book(ENROLMENT, enrolment())
    usual, strict = (
        b"http://schemas.openxmlformats.org/officeDocument/2006/",
        b"http://purl.oclc.org/ooxml/officeDocument/",
    )
    with pytest.raises(HubError, match="Strict Open XML"):
        made(repacked(sound, lambda _, part: part.replace(usual, strict)))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<office/>")
    with pytest.raises(HubError, match="OpenDocument"):
        made(file.getvalue())


@pytest.mark.parametrize(("part", "size", "limit"), [("sharedStrings", 65, "64 MB"), ("sheet1", 257, "256 MB")])
def test_a_workbook_past_a_limit_is_refused_unread(made, part, size, limit):
    padded = repacked(
        book(ENROLMENT, enrolment()), lambda name, own: own + b" " * size * 2**20 * name.endswith(f"{part}.xml")
    )
    with pytest.raises(HubError, match=f"limit of {limit}"):
        made(padded)


def test_a_template_guides_its_clerk_and_knows_its_type(tmp_path):
    ebthub("convert", "--template", "--type", "EnrollRequest", "-o", path := tmp_path / "enrol.xlsx")
    sheet = (workbook := openpyxl.load_workbook(path)).worksheets[0]
    heads = {cell.value: cell for cell in sheet[1]}
    assert {label for label, cell in heads.items() if cell.font.bold} >= set(ENROLMENT) - {"PostalCode"}
    assert not heads["Telephone"].font.bold and all(cell.comment.text for cell in heads.values())
    for label in ("AccountNumber", "RetailerAccountNumber"):
        assert sheet.column_dimensions[heads[label].column_letter].number_format == "@"
    (rule,) = sheet.data_validations.dataValidation
    assert "Split" in rule.formula1 and f"{heads['BillingMethod'].column_letter}2" in rule.sqref

    required = (cell for cell in sheet[1] if cell.font.bold)
    values = dict(zip(ENROLMENT, enrolment(), strict=True))
    for cell in required:
        sheet.cell(2, cell.column, values[cell.value.rpartition("/")[2]])
    workbook["Address"]["B1"] = "ED-2"
    workbook.save(path)
    assert "needs --sender, --reference" in ebthub("convert", path, code=2).stderr
    assert "has ED-2 as its Recipient" in ebthub("convert", path, "--recipient", "ED-3", code=1).stderr
    done = ebthub("convert", path, "--sender", "ER-1", "--reference", "D-1")
    assert texts(done.stdout_bytes, "OEBLicenseNumber") == ["ER-1", "ED-2"] and "1 row became 1" in done.stderr


@pytest.mark.parametrize("options", [["-o", "a.xlsx"], ["--to", "csv", "--separator", ";", "-o", "a.csv"]])
def test_a_document_comes_back_from_a_workbook_or_from_semicolons(tmp_path, monkeypatch, made, options):
    monkeypatch.chdir(tmp_path)
    document = made(text(INVOICE, charge("001", "1.25", "'=A1"), charge("001", "-28.75")), "InvoiceBillReady")
    (tmp_path / "a.xml").write_bytes(document)
    ebthub("convert", "a.xml", *options)
    assert zipfile.is_zipfile(options[-1]) or ";1,25;" in (tmp_path / "a.csv").read_text("utf-8")
    given = [] if zipfile.is_zipfile(options[-1]) else ["--type", "InvoiceBillReady", *PARTIES]
    assert transactions(ebthub("convert", options[-1], *given).stdout_bytes) == transactions(document)
