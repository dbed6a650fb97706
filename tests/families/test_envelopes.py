"""What a drafted set may take from its sample's envelope, and what it may not."""

import pytest
from lxml import etree

from ebthub.documents import idle_keys
from ebthub.documents.schema_set import SchemaSet
from tests.families.market import Market
from tests.families.writing import group, leaf, schema, simple
from tests.support.commands import ebthub

ROWS = "AccountNumber\n1\n2\n3\n"


def counting(folder, name, text, kind="xs:int", accounts=("17", "18")):
    market = Market(folder)
    market.file("sample.xml", market.document(*accounts).replace("</Created>", f"</Created><{name}>{text}</{name}>"))
    market.change(leaf("Created"), leaf("Created") + leaf(name, kind))
    market.change("</xs:schema>", simple("Padded", pattern="[0-9]{5}") + "</xs:schema>")
    return market


@pytest.mark.parametrize(
    ("name", "kind", "shown", "three"),
    [
        ("TransactionCount", "xs:int", "2", "3"),
        ("NumberOfDrops", "xs:int", "2", "3"),
        ("NoOfRecords", "Padded", "00002", "00003"),
    ],
)
def test_the_envelope_counts_the_transactions_that_we_make(tmp_path, name, kind, shown, three):
    market = counting(tmp_path, name, shown, kind)
    market.draft()
    made = ebthub("sample", "DropRequest", "--count", "3", "--schemas", market.set)
    for document in (made, market.convert(ROWS)):
        assert etree.fromstring(document.stdout_bytes).findtext(name) == three


def test_a_day_first_time_under_any_name_is_not_kept(tmp_path):
    market = Market(tmp_path)
    market.change("20190314101500ES", "15.03.2019 10:15")
    market.change("Created", "Angelegt")
    market.draft()
    assert "2019" not in market.convert(ROWS).stdout


@pytest.mark.parametrize(("shown", "accounts"), [("1", ["17"]), ("5", ["17", "18"])])
def test_a_count_of_something_else_is_not_taken_for_that_of_the_transactions(tmp_path, shown, accounts):
    market = counting(tmp_path, "PageCount", shown, accounts=accounts)
    market.draft()
    assert "counts" not in market.manifest["document"][0]


def test_the_operator_can_name_the_count_and_is_warned_of_a_wrong_path(tmp_path):
    market = counting(tmp_path, "Size", "2")
    market.draft("--choose", "counts=Size")
    assert etree.fromstring(market.convert(ROWS).stdout_bytes).findtext("Size") == "3"
    manifest = market.set / "set.toml"
    manifest.write_text(manifest.read_text().replace('["Size"]', '["Sise"]'))
    (warning,) = idle_keys.of(SchemaSet(market.set))
    assert "document.counts: no envelope has Sise" in warning


@pytest.mark.parametrize(("sides", "roots"), [(("Buyer", "Seller"), 1), (("Odesilatel", "Prijemce"), 2)])
def test_a_root_with_no_sample_does_not_take_parties_that_are_named_by_their_trade(tmp_path, sides, roots):
    market, (first, second) = Market(tmp_path), sides
    members = (leaf("DocumentId"), leaf(first), leaf(second))
    market.file("xsds/doc.xsd", schema(group("Order", *members), group("Despatch", *members)).decode())
    market.file("sample.xml", f"<Order><DocumentId>D1</DocumentId><{first}>A</{first}><{second}>B</{second}></Order>")
    said = market.draft("--choose", f"sender={first}", "--choose", f"recipient={second}").stdout
    assert len(market.manifest["document"]) == roots
    assert ("left out (1): Despatch" in said) == (roots == 1)
