import csv
import datetime
import io
import shutil
import subprocess
import sys

import openpyxl
import pytest
from click.testing import CliRunner

from ebthub.basics.errors import HubError
from ebthub.cli import main
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.spreadsheets import dates, to_csv
from ebthub.spreadsheets.files import cells
from ebthub.spreadsheets.numbers import Numbers
from tests.support.documents import ROOT
from tests.support.sheets import texts, transactions, written

HEADER = "AccountNumber,ConsumerName,PostalCode,EffectiveDate,BillingMethod"
CLEAN = f"{HEADER}\n0012345678,Zoë Côté,K1A 0A1,2026-02-01,Split\n"
PARTIES = ["--sender", "ER-1", "--recipient", "ED-2", "--reference", "D-1"]
RELAY = ROOT / "tests/data/relay-set"


def workbook(*rows, account_format="General"):
    book = openpyxl.Workbook()
    for row in (["Enrolments"], [], HEADER.split(","), *rows):
        book.active.append(row)
    book.active["A4"].number_format = account_format
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("folder", [None, RELAY])
def test_every_type_comes_back_from_csv(made, folder):
    schemas = SchemaSet(folder) if folder else bundled()
    sampler = Sampler(schemas)
    for kind, types in [*((kind, [kind] * 6) for kind in sampler.types), ("mixed", sampler.types * 2)]:
        document = sampler.document(types).content
        again = made(written(to_csv, document, schemas), kind, schemas)
        assert transactions(again, schemas) == transactions(document, schemas), kind


def test_groups_within_groups_come_back_even_when_their_entries_are_alike(made, tmp_path):
    shutil.copytree(RELAY, folder := tmp_path / "set")
    xsd = folder / "types/operations.xsd"
    inner = '<xs:element name="Point" type="xs:int" minOccurs="0" maxOccurs="9"/>'
    outer = f'<xs:element name="Jour" maxOccurs="9"><xs:complexType><xs:sequence>{inner}</xs:sequence>'
    debut = '<xs:element name="Debut" type="xs:date"/>'
    xsd.write_text(xsd.read_text().replace(debut, f"{outer}</xs:complexType></xs:element>"))
    schemas = SchemaSet(folder)
    rows = "".join(f"K,AB123456,{each}\n" for each in ("1,5", "1,5", "2,5", "3,"))
    document = made(f"Cle,Compte,Jour #,Point\n{rows}", "Inscription", schemas)
    assert transactions(document, schemas)[0]["content"]["Jour"] == [{"Point": ["5", "5"]}, {"Point": ["5"]}, {}]
    assert made(written(to_csv, document, schemas), "Inscription", schemas) == document


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("cp1252", "utf-16", "utf-16-be", "utf-8-sig")),
        *(CLEAN.replace(",", each) for each in (";", "\t", " , ")),
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        "Enrolments, February\n\n" + CLEAN.replace("\n", "\r,,,\r"),
        CLEAN.replace("AccountNumber", "ACCOUNT_NUMBER").replace("ConsumerName", "consumer name"),
        CLEAN.replace("2026-02-01", "1-Feb-2026").replace("Split", "split"),
        workbook([12345678, "Zoë Côté", "K1A 0A1", datetime.date(2026, 2, 1), "Split"], account_format="0" * 10),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them_give_the_clean_result(made, content):
    assert made(content) == made(CLEAN)
    assert texts(made(content), "AccountNumber") == ["0012345678"]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (CLEAN.replace("2026-02-01", "03/04/2026"), r"row 2, column D \(EffectiveDate\).*day or the month"),
        (CLEAN.replace("0012345678", "1.23457E+11"), r"row 2, column A .*shortened"),
        (CLEAN.replace("PostalCode", "PostCode"), r"row 1, column C .*did you mean PostalCode"),
        (CLEAN.replace("Split", "Half").replace("K1A", "11A"), r"(?s)row 2, column C .*postal.*column E .*not one of"),
        (CLEAN.replace("Zoë Côté", ""), r"row 2, column B .*empty"),
        (CLEAN.replace("Split", "Split,x"), r"row 2, column F: .*no header"),
        (CLEAN.replace("Zoë", '"Zoë'), "row 2: a quotation mark"),
        (CLEAN + "x\n" * 99, "and more$"),
        (HEADER, "no row below"),
        ("1,A,K1A 0A1,2026-02-01,Split\n" + CLEAN, "row 1 looks like data"),
        (b"\xd0\xcf\x11\xe0", r"old \.xls"),
        (b"PK\x03\x04", "damaged"),
        (workbook(["=1+1", "A", "K1A 0A1", "2026-02-01", "Split"]), "row 4, column A .*no saved result"),
        (workbook([12345678901234567, "A", "K1A 0A1", "2026-02-01", "Split"]), "row 4, column A .*15 digits"),
    ],
    ids=lambda _: "",
)
def test_a_fault_is_told_with_its_place(made, content, told):
    with pytest.raises(HubError, match=told):
        made(content)


def test_rows_that_were_filled_down_make_one_transaction(made):
    header = "Purpose;Account number;Meter number;Consumption unit;Consumption quality;Start date;End date;"
    header += "Consumption quantity;Intervals unit;Minutes;End;Interval quantity\n"
    row = "Original;{};M1;kWh;Actual;2026-01-01;2026-01-31;1 234,5;kWh;60;2026-01-01 {}:00;1,250\n"
    document = made(header + row.format(7, 1) + row.format(7, 2) + row.format(8, 1), "Usage")
    assert [each["reference"] for each in transactions(document)] == ["D-1-1", "D-1-2"]
    assert texts(document, "Quantity") == ["1234.5", "1.250", "1.250", "1234.5", "1.250"]


def test_references_differ_between_documents_where_the_schema_has_little_room(made):
    schemas, rows = SchemaSet(RELAY), "Compte,Debut\nAB123456,2026-02-01\n"
    first, second = (texts(made(rows, "Inscription", schemas, "D" * 39 + each), "Cle") for each in "12")
    assert first != second


@pytest.mark.parametrize(
    ("text", "order"),
    [("February 13th, 2026", None), ("13/2/2026", None), ("13 févr. 2026", None), ("2/13/26 12:00 AM", "mdy")],
)
def test_dates(text, order):
    assert dates.date(text, order) == "2026-02-13"


def test_a_mark_of_thousands_is_not_guessed():
    numbers = Numbers(",")
    assert numbers.read("1,234", (2, 0)) == "1234" and numbers.doubts() == [((2, 0), "1,234")]
    assert numbers.read("($1,234.50)", (3, 0)) == "-1234.50" and not numbers.doubts()


@pytest.mark.parametrize(
    "text", ["007", "123456789012", "12E3", "1-2", "MAR1", "=A1", "@x", "'=x", "'7", "-5", " a", ""]
)
def test_text_is_guarded_from_excel_and_read_back(text):
    assert cells.guarded(text) in (f"'{text}", f'="{text}"')
    assert cells.unguarded(cells.guarded(text)) == text


def test_a_negative_amount_stays_a_number():
    assert cells.guarded("-12.50", "decimal") == "-12.50"


def test_an_acknowledgement_becomes_rows(made, tmp_path):
    document = made(CLEAN + "1,B,K1A 0A1,2026-03-01,Split\n").replace(b"2026-03-01", b"2026-02-30")
    (file := tmp_path / "bad.xml").write_bytes(document)
    answer = CliRunner().invoke(main, ["check", str(file)]).stdout_bytes
    rows = list(csv.DictReader(io.StringIO(written(to_csv, answer).decode("utf-8-sig"))))
    assert [(row["Status"], row["TransactionAcknowledgement/Status"]) for row in rows] == [
        ("PartialAccept", "Accept"),
        ("PartialAccept", "Reject"),
    ]
    assert "2026-02-30" in rows[1]["TransactionAcknowledgement/RejectInformation"]
    assert [each["reference"] for each in transactions(answer)] == ["D-1-1", "D-1-2"]


def test_the_command_fills_a_template_without_the_server_or_unix(tmp_path):
    blank = CliRunner().invoke(main, ["convert", "--template", "--type", "drop request"]).stdout_bytes
    (source := tmp_path / "drops.csv").write_bytes(blank + b",007,Move out,2026-02-01,yes\r\n")
    blocked = "dict.fromkeys(['fcntl', 'pwd', 'resource', 'twisted', 'sqlalchemy', 'gnupg'])"
    script = f"import sys; sys.modules.update({blocked}); from ebthub.cli import main; main()"
    command = [sys.executable, "-c", script, "convert", source, "--type", "DropRequest", *PARTIES]
    subprocess.run([*command, "-o", tmp_path / "out.xml"], cwd=ROOT, env={"PATH": ""}, check=True)
    document = (tmp_path / "out.xml").read_bytes()
    assert texts(document, "ParticipantName") == ["ER-1", "ED-2"] and texts(document, "Reason") == ["MoveOut"]
