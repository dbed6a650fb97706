"""Files that LibreOffice Calc has saved, set to Canadian English and to Canadian French."""

import datetime
import json
import re

import openpyxl
import pytest

from tests.client.clerks import enrolments, fill
from tests.interop.programs import run
from tests.support.commands import ebthub
from tests.support.sheets import texts

PARTIES = ("--sender", "ER-1", "--recipient", "ED-2", "--reference", "D-1", "--created", "2026-02-01T09:00")
SETTINGS = """<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>{}</value></prop></item></oor:items>"""
# The numbers by which its CSV filter knows encodings.
UTF8, WINDOWS, MACINTOSH, DOS = 76, 1, 2, 4
INVOICE = {
    "Purpose": "Original",
    "InvoiceNumber": (17, '"I-"000'),
    "AccountNumber": (12345678, "0000000000;@"),
    "UsageReferenceNumber": "U-1",
    "StartDate": (datetime.date(2026, 1, 1), "dddd d mmmm yyyy"),
    "EndDate": (datetime.date(2026, 2, 1), "d-mmm-yyyy"),
    "Category": "Commodity",
    "Description": "Électricité; crédit, « été »",
    "Quantity": "=45871.3-45128.1",
    "Amount": (-1234.5, "#,##0.00\\ [$$-C0C];(#,##0.00\\ [$$-C0C])"),
    "Tax": ("=ROUND(J2*0.13,2)", "0.00"),
    "Total": ("=J2+K2", '"$"#,##0.00'),
}
READ = {
    "InvoiceNumber": "I-017",
    "AccountNumber": "0012345678",
    "StartDate": "2026-01-01",
    "EndDate": "2026-02-01",
    "Description": INVOICE["Description"],
    "Quantity": "743.2",
    "Amount": "-1234.50",
    "Tax": "-160.49",
    "Total": "-1394.99",
}


class Calc:
    def __init__(self, folder, locale):
        self.folder, self.is_french = folder, locale == "fr-CA"
        self.separator = ";" if self.is_french else ","
        (folder / "profile/user").mkdir(parents=True)
        (folder / "profile/user/registrymodifications.xcu").write_text(SETTINGS.format(locale))

    def saved(self, path, suffix, encoding=UTF8):
        """A CSV is read and written with the locale's separator, and its cells are saved as they are shown."""
        options = f"Text - txt - csv (StarCalc):{ord(self.separator)},34,{{}},1"
        how = [f"--infilter={options.format(UTF8)}"] * (path.suffix == ".csv")
        how += ["--convert-to", f"csv:{options.format(encoding)}" if suffix == "csv" else suffix]
        profile = f"-env:UserInstallation={(self.folder / 'profile').as_uri()}"
        run("soffice", profile, "--headless", *how, "--outdir", path.parent / "saved", path)
        return path.parent / "saved" / f"{path.stem}.{suffix}"


@pytest.fixture(scope="module", params=["en-CA", "fr-CA"])
def calc(request, tmp_path_factory):
    return Calc(tmp_path_factory.mktemp("calc"), request.param)


def typed(path, *rows):
    """With no results for its formulas, so that LibreOffice works them out."""
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(list(rows[0]))
    for number, row in enumerate(rows, 2):
        for column, cell in enumerate(row.values(), 1):
            value, code = cell if isinstance(cell, tuple) else (cell, "General")
            sheet.cell(number, column, value).number_format = code
    book.save(path)
    return path


def converted(path, kind, code=0):
    done = ebthub("convert", path, "--type", kind, *PARTIES, code=code)
    return done.stderr if code else done.stdout_bytes


def test_an_invoice_gives_what_is_shown_in_both_formats(calc, tmp_path):
    source = typed(tmp_path / "invoice.xlsx", INVOICE)
    assert "save it first" in converted(source, "InvoiceBillReady", code=1)
    workbook, rows = calc.saved(source, "xlsx"), calc.saved(source, "csv")
    assert ("jeudi 1 janvier 2026" if calc.is_french else "Thursday 1 January 2026") in rows.read_text()
    document = converted(workbook, "InvoiceBillReady")
    assert {name: texts(document, name)[0] for name in READ} == READ
    assert converted(rows, "InvoiceBillReady") == document


def test_times_are_read_as_each_language_writes_them(calc, tmp_path):
    code = 'yyyy-mm-dd h" h "mm' if calc.is_french else "yyyy-mm-dd h:mm AM/PM"
    day = {"Purpose": "Original", "StartDate": "2026-02-01", "EndDate": "2026-02-01", "Unit": "kWh", "Minutes": 60}
    rows = (day | {"End": (datetime.datetime(2026, 2, 1, hour), code), "Quantity": 1.25} for hour in (1, 13))
    source = typed(tmp_path / "shape.xlsx", *rows)
    for suffix in ("xlsx", "csv"):
        document = converted(calc.saved(source, suffix), "NetSystemLoadShape")
        assert texts(document, "End") == ["2026-02-01T01:00:00", "2026-02-01T13:00:00"]
        assert texts(document, "Quantity") == ["1.25"] * 2


def test_a_template_keeps_its_type_its_recipient_and_its_lists(calc, tmp_path):
    ebthub("convert", "--template", "--type", "EnrollRequest", "--recipient", "ED-2", "-o", path := tmp_path / "t.xlsx")
    fill(path, enrolments("0011", "0022"))
    saved = calc.saved(path, "xlsx")
    document = ebthub("convert", saved, "--sender", "ER-1", "--reference", "D-1").stdout_bytes
    assert texts(document, "AccountNumber") == ["0011", "0022"] and texts(document, "OEBLicenseNumber")[1] == "ED-2"
    sheet = openpyxl.load_workbook(saved).worksheets[0]
    assert "Split" in sheet.data_validations.dataValidation[0].formula1 and sheet["B1"].comment


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_what_we_write_comes_through_unchanged(calc, tmp_path, suffix):
    def as_json(path):
        written = ebthub("convert", path, "--to", "json").stdout
        # CSV has no formats, so a spreadsheet shows 247.10 as 247.1.
        return json.loads(re.sub(r'(\.\d+?)0+"', r'\1"', written) if suffix == "csv" else written)["transactions"]

    (first := tmp_path / "first.xml").write_bytes(ebthub("sample", "InvoiceBillReady", "--seed", 1).stdout_bytes)
    ebthub("convert", first, "--to", suffix, "--separator", calc.separator, "-o", ours := tmp_path / f"ours.{suffix}")
    saved = calc.saved(ours, "xlsx")
    assert openpyxl.load_workbook(saved).worksheets[0].max_column > 10
    parties = ("--type", "InvoiceBillReady", *PARTIES) if suffix == "csv" else ()
    ebthub("convert", saved, *parties, "-o", again := tmp_path / "again.xml")
    assert as_json(again) == as_json(first)


@pytest.mark.parametrize("encoding", [WINDOWS, MACINTOSH, DOS])
def test_a_name_is_read_or_refused_in_each_encoding(calc, tmp_path, encoding):
    saved = calc.saved(typed(tmp_path / "names.xlsx", *enrolments("A11")), "csv", encoding)
    if encoding == WINDOWS:
        assert texts(converted(saved, "EnrollRequest"), "ConsumerName") == ["Renée Côté"]
    else:
        assert "CSV UTF-8" in converted(saved, "EnrollRequest", code=1)


def test_its_own_format_is_named(calc, tmp_path):
    saved = calc.saved(typed(tmp_path / "own.xlsx", *enrolments("A11")), "ods")
    assert "OpenDocument" in converted(saved, "EnrollRequest", code=1)
