"""Shapes of transaction that must come back from CSV as they went in."""

import csv
import json

import pytest
from lxml import etree

from tests.families.market import ACCOUNT, HEAD, PARTY, Market, head
from tests.families.writing import ANY, MANY, OPTIONAL, complex_type, group, leaf, schema, sequence
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER

XSI = "http://www.w3.org/2001/XMLSchema-instance"
PERSON = complex_type("Person", leaf("Name")) + complex_type("Firm", leaf("Tax"), base="Person")
DAYS = sequence(leaf("Day"), leaf("Kwh", "xs:int", OPTIONAL), more=MANY)


def drafted(folder, members, *insides):
    market = Market(folder)
    xsd = schema(PARTY, PERSON, group("Doc", *HEAD, group("Record", ACCOUNT, *members, more=MANY)))
    records = "".join(f"<Record><AccountNumber>5</AccountNumber>{each}</Record>" for each in insides)
    market.file("xsds/doc.xsd", xsd.decode())
    market.file("sample.xml", f'<Doc xmlns:xsi="{XSI}">{head("D1")}{records}</Doc>')
    market.draft()
    return market


def contents(document):
    records = etree.fromstring(document).iter("Record")
    return [[(each.tag, dict(each.attrib), (each.text or "").strip()) for each in one.iter()] for one in records]


@pytest.mark.parametrize(
    ("members", "insides"),
    [
        ([DAYS], ["<Day>a</Day><Kwh>7</Kwh><Day>b</Day>", "<Day>a</Day><Day>b</Day><Kwh>7</Kwh>"]),
        ([DAYS], ["<Day>a</Day><Kwh>7</Kwh>" * 2]),
        (
            [sequence(leaf("Day"), leaf("Kwh", more=ANY), more=ANY), leaf("Note")],
            ["<Day>a</Day><Kwh>1</Kwh><Kwh>2</Kwh><Day>a</Day><Kwh>3</Kwh><Note>n</Note>", "<Note>n</Note>"],
        ),
        ([leaf("Amount", "xs:int", MANY)], ["<Amount>5</Amount>", "<Amount>7</Amount>"]),
        ([leaf("P", "Person")], ['<P xsi:type="Firm"><Name>n</Name><Tax>t</Tax></P>', "<P><Name>m</Name></P>"]),
    ],
    ids=["sequence", "equal rounds", "list in a sequence", "no reference", "derived type"],
)
def test_a_document_comes_back_from_csv(tmp_path, members, insides):
    market, rows = drafted(tmp_path, members, *insides), tmp_path / "rows.csv"
    ebthub("convert", market.sample, "--to", "csv", "-o", rows, "--schemas", market.set)
    parties = ("--sender", RETAILER, "--recipient", DISTRIBUTOR, "--reference", "R")
    back = ebthub("convert", rows, "--type", "Record", "--schemas", market.set, *parties)
    assert contents(back.stdout_bytes) == contents(market.sample.read_bytes())


def test_a_value_stands_beside_the_others_of_its_round(tmp_path):
    market = drafted(tmp_path, [DAYS], "<Day>a</Day><Day>b</Day><Kwh>7</Kwh>")
    written = {to: ebthub("convert", market.sample, "--to", to, "--schemas", market.set) for to in ("csv", "json")}
    rows = csv.DictReader(written["csv"].stdout.splitlines())
    assert [(row["Day"], row["Kwh"]) for row in rows] == [("a", ""), ("b", "7")]
    content = json.loads(written["json"].stdout)["transactions"][0]["content"]
    assert (content["Day"], content["Kwh"]) == (["a", "b"], [None, "7"])


def test_a_derived_type_has_no_columns_until_it_is_used(tmp_path):
    market = drafted(tmp_path, [leaf("P", "Person")], "<P><Name>m</Name></P>")
    written = ebthub("convert", market.sample, "--to", "csv", "--schemas", market.set)
    assert written.stdout_bytes.decode("utf-8-sig").splitlines()[0] == "AccountNumber,Name"
