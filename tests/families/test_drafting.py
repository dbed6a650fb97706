"""`ebthub schemas draft`: what it finds, what it refuses to guess, and what it takes from a zip."""

import io
import re
import stat
import tomllib
import zipfile
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from ebthub.basics import spellings, zips
from ebthub.documents.schema_set import bundled
from tests.families.abroad import MANY_ROOTS, REJECTS_ONLY, VERSIONED
from tests.families.every import FAMILIES
from tests.families.ontario import ELECTRICITY, GAS
from tests.families.writing import zipped
from tests.support.commands import ebthub
from tests.support.documents import RELAY_SET, answer_to, document


def manifest(folder):
    return tomllib.loads((folder / "set.toml").read_text())


def changed(family, *changes):
    """The same change of bytes in its XSDs and its samples."""

    def change(content):
        for old, new in changes:
            content = content and content.replace(old.encode(), new.encode())
        return content

    xsds = {name: change(content) for name, content in family.xsds.items()}
    return replace(
        family, xsds=xsds, documents=list(map(change, family.documents)), acknowledgement=change(family.acknowledgement)
    )


@pytest.mark.parametrize("family", FAMILIES, ids=lambda each: each.name)
def test_the_xsds_are_unedited_and_the_template_keeps_nothing_of_the_sample(family, tmp_path):
    said, folder = family.draft(tmp_path), tmp_path / family.name
    assert said.stderr == "" and "guess: " in said.stdout and "# GUESS: " in (folder / "set.toml").read_text()
    for name, content in family.xsds.items():
        assert not name.endswith(".xsd") or (folder / name.replace("\\", "/")).read_bytes() == content
    assert ("acknowledgement" in manifest(folder)) == bool(family.acknowledgement)
    template = "".join(each.read_text() for each in folder.glob("*.j2"))
    assert [word for word in family.own_words if word in template] == []


def test_the_layout_of_the_official_schemas(tmp_path):
    found = manifest(folder := ELECTRICITY.drafted(tmp_path))
    first = found["document"][0]
    assert first["sender"] == "MarketParticipantDirectory/Sender/MarketParticipant/OEBLicenseNumber"
    assert first["accounts"] == ["*/AccountInformation/LDCAccountNumber"]
    assert first["answers"] == ["*/@RequestTransactionReferenceNumber"]
    assert found["requests"]["DropRequest"] == {"accept": "DropAccept", "reject": "DropReject"}
    assert found["acknowledgement"]["statuses"]["PartialAccept"] == ["DocumentPartial"]
    answer = ebthub("check", tmp_path / "document-0.xml", "--schemas", folder).stdout
    assert re.search(rf'CreationDate="{datetime.now(spellings.EST):%Y%m%d}0000000ES"', answer)

    # The other way round, each party has its own type, and the bundled set's type of that name is passed over.
    (tmp_path / "rows.csv").write_text("LDCAccountNumber,EffectiveDate\n000123456789,20260201\n")
    sides = ("--sender", "ED-1999-0533", "--recipient", "ER-1999-0417", "--reference", "D1")
    made = ebthub("convert", tmp_path / "rows.csv", "--type", "DropRequest", *sides, "--schemas", folder).stdout
    assert re.findall('ParticipantType="(.*?)"', made) == ["Distributor", "Retailer"] and "Lumi" not in made


def test_it_finds_in_the_bundled_schemas_what_their_own_set_says(tmp_path):
    (tmp_path / "document.xml").write_bytes(document())
    (tmp_path / "answer.xml").write_bytes(answer_to("D-1"))
    samples = ("--sample", tmp_path / "document.xml", "--acknowledgement", tmp_path / "answer.xml")
    ebthub("schemas", "draft", bundled().folder, *samples, "--output", tmp_path / "again")
    found, own = manifest(tmp_path / "again"), manifest(bundled().folder)
    for key in (
        "reference",
        "sender",
        "recipient",
        "transaction",
        "transaction_type",
        "transaction_reference",
        "version",
    ):
        assert found["document"][0][key] == own["document"][key]
    assert set(found["document"][0]["accounts"]) == set(own["document"]["accounts"])
    assert own["document"]["answers"] in found["document"][0]["answers"]
    assert {name: each | own["requests"][name] for name, each in found["requests"].items()} == own["requests"]
    for key in own["acknowledgement"].keys() - {"version"}:
        assert found["acknowledgement"][key] == own["acknowledgement"][key]


def test_a_family_in_french(tmp_path):
    (tmp_path / "envoi.xml").write_bytes(ebthub("sample", "Releve", "--schemas", RELAY_SET).stdout_bytes)
    (tmp_path / "accuse.xml").write_bytes(ebthub("check", tmp_path / "envoi.xml", "--schemas", RELAY_SET).stdout_bytes)
    samples = ("--sample", tmp_path / "envoi.xml", "--acknowledgement", tmp_path / "accuse.xml")
    ebthub("schemas", "draft", RELAY_SET, *samples, "--output", tmp_path / "again")
    found, own = manifest(tmp_path / "again"), manifest(RELAY_SET)
    for key in ("reference", "sender", "recipient", "transaction", "transaction_reference"):
        assert found["document"][0][key] == own["document"][key]
    assert found["acknowledgement"]["statuses"] == own["acknowledgement"]["statuses"]


def test_parties_that_no_name_tells_apart_are_listed_and_can_be_chosen(tmp_path):
    family = changed(MANY_ROOTS, ("EmpresaEmisora", "Primera"), ("EmpresaDestino", "Segunda"))
    said = family.draft(tmp_path, code=1).stderr
    assert "--choose sender=PATH" in said and "--choose recipient=PATH" in said
    assert 'Cabecera/Primera  (the sample has "0417")' in said
    assert sorted(each.name for each in tmp_path.iterdir()) == ["document-0.xml", "document-1.xml", "published.zip"]
    family.draft(tmp_path, "--choose", "sender=Cabecera/Segunda", "--choose", "recipient=Cabecera/Primera")
    assert manifest(tmp_path / family.name)["document"][0]["sender"] == "Cabecera/Segunda"


def test_a_choice_that_fits_nothing_is_refused(tmp_path):
    assert "--choose sender: " in MANY_ROOTS.draft(tmp_path, "--choose", "sender=No/Where", code=1).stderr


def test_status_codes_that_nothing_explains_are_not_guessed(tmp_path):
    family = changed(GAS, ('"Accepted"', '"S7"'), ('"Rejected"', '"S9"'))
    assert re.search(r"word for DocReject in @Status .*\n +S7\n +S9", family.draft(tmp_path, code=1).stderr)
    family.draft(tmp_path, "--choose", "Accept=S7", "--choose", "DocReject=S9")
    assert 'Status="S7"' in ebthub("check", tmp_path / "document-0.xml", "--schemas", tmp_path / "gas").stdout


def test_a_day_that_could_be_a_month_is_not_guessed(tmp_path):
    loose = ('base="xs:dateTime"><xs:pattern value=".*Z"', 'base="xs:string"><xs:pattern value=".*"')
    family = changed(REJECTS_ONLY, loose, ("2021-11-03T07:30:54Z", "03/11/2021 07:30"))
    assert "%d/%m/%Y %H:%M\n    %m/%d/%Y %H:%M" in family.draft(tmp_path, code=1).stderr
    family.draft(tmp_path, "--choose", "time=%d/%m/%Y %H:%M")
    assert "%d/%m/%Y %H:%M" in (tmp_path / family.name / "acknowledgement.xml.j2").read_text()


@pytest.mark.parametrize(
    ("sample", "written"),
    [
        ("2024-07-30T07:30:54Z", "2026-12-24T20:05:06Z"),
        ("2016-07-21T12:59:47", "2026-12-24T15:05:06"),
        ("2020-01-02T10:00:00.123+10:00", "2026-12-25T06:05:06.000+10:00"),
        ("2024-06-28T22:00Z", "2026-12-24T20:05Z"),
        ("200108011200000ES", "202612241505060ES"),
        ("20220811135030-0400", "20261224160506-0400"),
        ("13.04.2026 10:00:00 CET", "24.12.2026 21:05:06 CET"),
        ("Tue, 19 Dec 2000 08:12:31 GMT", "Thu, 24 Dec 2026 20:05:06 GMT"),
        ("20260115", "20261224"),
        ("1700000000123", "1798142706000"),
    ],
)
def test_a_time_is_written_as_the_sample_spells_it(sample, written):
    (spelling,) = spellings.of(sample)
    assert spellings.spell(datetime(2026, 12, 24, 20, 5, 6, tzinfo=UTC), spelling) == written


def test_a_sample_that_the_xsds_refuse_is_named_with_its_line(tmp_path):
    said = replace(MANY_ROOTS, documents=[MANY_ROOTS.faulty]).draft(tmp_path, code=1).stderr
    assert 'document-0.xml is not valid under the XSDs: line 4: Potencia: "mucha" is not a whole number' in said
    said = replace(MANY_ROOTS, documents=[MANY_ROOTS.faulty, *MANY_ROOTS.documents]).draft(tmp_path).stderr
    assert "That sample was not used" in said


def test_convert_says_when_it_takes_a_date_from_the_sample(tmp_path):
    (tmp_path / "rows.csv").write_text("identification,quantity.amount\nPOOL,5\n")
    asked = ("convert", tmp_path / "rows.csv", "--type", "Account", "--schemas", VERSIONED.drafted(tmp_path))
    asked += ("--sender", "A", "--recipient", "B", "--reference", "N7/2")
    made = ebthub(*asked)
    assert "<identification>N7</identification>\n  <version>2</version>" in made.stdout
    assert "validityPeriod (2022-02-08T05:00Z/2022-02-09T05:00Z) is as the schema set's sample had it" in made.stderr
    assert ebthub(*asked, "--set-value", "validityPeriod=later").stderr == "1 row became 1 transaction.\n"


def test_a_folder_that_holds_anything_is_not_written_to(tmp_path):
    GAS.draft(tmp_path)
    assert "is not empty" in GAS.draft(tmp_path, code=1).stderr


def test_the_familys_text_cannot_become_template_code(tmp_path):
    family = changed(REJECTS_ONLY, ("294", "{{7*7}}"))
    (tmp_path / "faulty.xml").write_bytes(family.faulty)
    said = ebthub("check", tmp_path / "faulty.xml", "--schemas", family.drafted(tmp_path), code=1).stdout
    assert "<DocumentType>{{7*7}}</DocumentType>" in said.replace("&#123;", "{")


def entry(name, content=b"x", **attributes):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", attributes.pop("method", zipfile.ZIP_DEFLATED)) as archive:
        info = zipfile.ZipInfo(name)
        info.compress_type, info.external_attr = archive.compression, attributes.get("mode", 0o644) << 16
        archive.writestr(info, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: entry("../outside.xsd"), "leads outside"),
        (lambda: entry("a\\..\\..\\outside.xsd"), "leads outside"),
        (lambda: entry("/outside.xsd"), "leads outside"),
        (lambda: entry("C:outside.xsd"), "leads outside"),
        (lambda: entry("x" * 300 + ".xsd"), "over 240 bytes"),
        (lambda: entry("two\nlines.xsd"), "is not plain"),
        (lambda: entry("link.xsd", b"../outside.xsd", mode=stat.S_IFLNK | 0o777), "is a link"),
        (lambda: entry("a.xsd", method=zipfile.ZIP_BZIP2), "other than Deflate"),
        (lambda: entry("bomb.xsd", bytes(zips.LARGEST + 1)), "unpack to more than the limit of 128 MB"),
        (lambda: zipped({f"{number}.xsd": b"" for number in range(zips.MOST_ENTRIES + 1)}), "limit of 10,000 entries"),
        (lambda: zipped({"a.xsd": b"", "A.XSD": b""}), "twice"),
        (lambda: zipped({"a.xsd": b"", "a.xsd/b.xsd": b""}), "twice"),
        (lambda: zipped({"inner.zip": zipped(GAS.xsds), "__MACOSX/._a.xsd": b""}), "holds no .xsd"),
        (lambda: zipped(GAS.xsds)[:-30], "not a sound zip"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_zip_is_someone_elses_file(tmp_path, make, cause):
    arguments = GAS.publish(tmp_path / "given")
    arguments[0].write_bytes(make())
    before = sorted(tmp_path.rglob("*"))
    assert cause in ebthub("schemas", "draft", *arguments, code=1).stderr
    assert sorted(tmp_path.rglob("*")) == before
