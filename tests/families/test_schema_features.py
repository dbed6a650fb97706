"""XML Schema's own list of features: each installs, and gets a sample that both validators accept."""

import io
import random
import re

import pytest
import xmlschema
from elementpath.regex import translate_pattern

from ebthub.config import Limits
from ebthub.documents import grammar, judgement, proof, reading
from ebthub.documents.model import patterns
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet
from tests.families.writing import (
    ANY,
    MANY,
    OPTIONAL,
    attribute,
    choice,
    complex_type,
    group,
    leaf,
    schema,
    sequence,
    simple,
)
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, document

MANIFEST = """name = "plain"
namespace = "urn:doc"
[document]
schema = "doc.xsd"
root = "Doc"
reference = "Id"
sender = "From"
recipient = "To"
transaction = "Item"
transaction_type = "."
"""


def restricted(member):
    restriction = f'<xs:restriction base="B">{sequence(member)}</xs:restriction>'
    return f'<xs:complexType name="T"><xs:complexContent>{restriction}</xs:complexContent></xs:complexType>'


BUILT_IN = """string normalizedString token language Name NCName NMTOKEN NMTOKENS ID anyURI QName boolean decimal
float double integer long int short byte nonNegativeInteger positiveInteger nonPositiveInteger negativeInteger
unsignedLong unsignedInt unsignedShort unsignedByte duration dateTime date time gYear gYearMonth gMonth gMonthDay gDay
hexBinary base64Binary anySimpleType anyType"""
X = leaf("X", "T")
LIST = '<xs:simpleType name="L"><xs:list itemType="xs:date"/></xs:simpleType>'
FEATURES = {
    **{name: (leaf("X", f"xs:{name}"),) for name in BUILT_IN.split()},
    "digits with a length": (X, simple("T", pattern=r"\d+", minLength=9, maxLength=13)),
    "an inherited minLength": (X, simple("B", minLength=40), simple("T", "B", maxLength=45)),
    "patterns at two levels": (X, simple("B", pattern="[A-F0-9]+"), simple("T", "B", pattern=r"\d{3}.{4}")),
    "a subtracted class": (X, simple("T", pattern="[A-Z-[DFIOQU]]{20}")),
    "named classes": (X, simple("T", pattern=r"\i\c*\p{IsGreek}\P{L}\s[^\d\s]\p{Sc}")),
    "groups with a length": (X, simple("T", pattern="(ab|cde)+(-x)?", length=17)),
    "empty text": (X, simple("T", length=0)),
    "a long text": (X, simple("T", minLength=3000)),
    "white space": (X, simple("T", whiteSpace="collapse", pattern="a b")),
    "a time in UTC": (X, simple("T", "xs:dateTime", pattern=".*Z")),
    "a time with no zone": (X, simple("T", "xs:dateTime", pattern=r"[\d\-]+T[\d:]+")),
    "a time with six decimals": (X, simple("T", "xs:dateTime", pattern=r".+\.\d{6}\+05:30")),
    "dates between": (X, simple("T", "xs:date", minExclusive="1999-12-30", maxExclusive="2000-01-01")),
    "a short duration": (X, simple("T", "xs:duration", maxExclusive="PT1M")),
    "a month and day with a zone": (X, simple("T", "xs:gMonthDay", pattern=".*Z")),
    "a narrow range": (X, simple("T", "xs:decimal", minExclusive="0.001", maxExclusive="0.002")),
    "few digits": (X, simple("T", "xs:decimal", totalDigits=1, fractionDigits=0, minExclusive=7)),
    "below zero": (X, simple("T", "xs:int", maxExclusive=-5000)),
    "a huge number": (X, simple("T", "xs:integer", minInclusive=10**20)),
    "a number by pattern": (X, simple("T", "xs:long", pattern=r"57\d{11}")),
    "a float up to infinity": (X, simple("T", "xs:float", minExclusive="1E6", maxInclusive="INF")),
    "a flag as a digit": (X, simple("T", "xs:boolean", pattern="0|1")),
    "octets": (
        X + leaf("Y", "U"),
        simple("T", "xs:hexBinary", length=20),
        simple("U", "xs:base64Binary", minLength=50),
    ),
    "a list with a length": (X, LIST, simple("T", "L", length=3)),
    "a union": (
        X,
        simple("A", "xs:token", "n/a"),
        LIST,
        '<xs:simpleType name="T"><xs:union memberTypes="A L"/></xs:simpleType>',
    ),
    "a notation": (
        group("X", attribute("v", "T")),
        '<xs:notation name="png" public="image/png"/>',
        simple("T", "xs:NOTATION", "d:png"),
    ),
    "a listed QName": (X, simple("T", "xs:QName", "xs:int")),
    "ids and references": (
        group("X", attribute("id", "xs:ID"), more='minOccurs="9" maxOccurs="9"')
        + group("Y", attribute("to", "xs:IDREF"), attribute("all", "xs:IDREFS")),
    ),
    "fixed and default": (leaf("X", "xs:int", 'fixed="7"') + leaf("Y", "xs:int", 'default="8"'),),
    "an abstract type": (
        X,
        complex_type("T", more='abstract="true"'),
        complex_type("U", leaf("Y", "xs:int"), base="T"),
    ),
    "a substitution group": (
        '<xs:element ref="Head"/>',
        leaf("Head", "xs:decimal", 'abstract="true"'),
        leaf("Y", "xs:int", 'substitutionGroup="Head"'),
    ),
    "nil where no value fits": (leaf("X", "T", 'nillable="true"'), simple("T", pattern="a", minLength=2)),
    "a choice with a dead end": (choice(X, leaf("Y")), simple("T", pattern="a", minLength=2)),
    "an option with no value": (leaf("X", "T", OPTIONAL), simple("T", pattern="a", minLength=2)),
    "a strict wildcard": ('<xs:any namespace="##targetNamespace"/>', leaf("Y", "xs:int")),
    "lax wildcards": (
        '<xs:any namespace="urn:a urn:b" processContents="lax"/><xs:any namespace="##local" processContents="skip"/>',
    ),
    "recursion": (X, complex_type("T", choice(sequence(X, leaf("Z", "T")), leaf("Y")))),
    "all": (X, f'<xs:complexType name="T"><xs:all>{leaf("A")}{leaf("B", "xs:int")}</xs:all></xs:complexType>'),
    "mixed content": (X, complex_type("T", leaf("A", more=ANY), more='mixed="true"')),
    "groups": (
        '<xs:group ref="G" minOccurs="2" maxOccurs="2"/>',
        f'<xs:group name="G">{sequence(leaf("A"), leaf("B"))}</xs:group>',
    ),
    "a restricted type": (
        X,
        complex_type("B", leaf("A", more=ANY)),
        restricted(leaf("A")),
    ),
    "unique among few values": (
        group(
            "X",
            leaf("A", "T", 'minOccurs="3" maxOccurs="3"'),
            rules='<xs:unique name="u"><xs:selector xpath="*"/><xs:field xpath="."/></xs:unique>',
        ),
        simple("T", "xs:token", "a", "b", "c"),
    ),
    "a key on an optional field": (
        group(
            "X",
            group("A", attribute("k", more=""), more=MANY),
            rules='<xs:key name="k"><xs:selector xpath="*"/><xs:field xpath="@k"/></xs:key>',
        ),
    ),
}


def plain_set(tmp_path, inside, *types, further=""):
    root = group("Doc", leaf("Id"), leaf("From"), leaf("To"), group("Item", inside, more=MANY))
    (folder := tmp_path / "plain").mkdir()
    (folder / "doc.xsd").write_bytes(schema(root, *types, namespace="urn:doc", more='xmlns:d="urn:doc"'))
    (folder / "set.toml").write_text(MANIFEST + further)
    return folder


def doc(item):
    head = f"<Id>N-1</Id><From>{RETAILER}</From><To>{DISTRIBUTOR}</To>"
    return f'<Doc xmlns="urn:doc">{head}<Item>{item}</Item></Doc>'.encode()


@pytest.mark.parametrize("feature", FEATURES)
def test_a_sample_can_be_made(tmp_path, feature):
    schemas = SchemaSet(folder := plain_set(tmp_path, *FEATURES[feature]))
    assert proof.prove(schemas) == proof.unsampled(schemas) == []
    other = xmlschema.XMLSchema(folder / "doc.xsd")
    for seed in range(3):
        other.validate(Sampler(schemas).document(["Item"] * 2, seed=seed).content.decode())


@pytest.mark.parametrize(
    "pattern", [r"[\[\]\\-]{2,}x", r"(a|)(b?){3}\.", r"^\d$", r"[a-z-[aeiou-[e]]]+", r"(0[1-9]|1[0-2])/\d{2,4}"]
)
def test_a_pattern_is_matched(pattern):
    is_whole = re.compile(translate_pattern(pattern, back_references=False, anchors=False)).match
    assert all(is_whole(patterns.matching(pattern, random.Random(seed), 0, 50, 8)) for seed in range(50))


def test_a_type_with_no_sample_is_a_warning_and_its_documents_are_carried(rig, tmp_path):
    # Chance will not make a text that matches both.
    folder = plain_set(
        tmp_path, leaf("Code", "T"), simple("B", pattern="([a-z].){6}"), simple("T", "B", pattern="(.7){6}")
    )
    said = rig.command("schemas", "install", folder)
    assert "Installed" in said and "no sample can be made of Item (doc.xsd)" in said
    assert 'for Code, of the type T in doc.xsd. Give one under [samples] in set.toml: "Code" = "VALUE"' in said
    assert rig.send(content := doc("<Code>a7b7c7d7e7f7</Code>")).verdict == "Accept"
    assert (rig.collect(DISTRIBUTOR), Answer(*rig.collect(RETAILER)).status) == ([content], "Accept")
    assert "no sample can be made" in ebthub("sample", "Item", "--schemas", folder, code=1).stderr
    said = ebthub("certify", "--self", "--schemas", folder, "--only", "valid-Item", code=3).stdout
    assert "not run: no sample can be made of Item" in said


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ('X = "by name"', "<X>by name<"),
        ('"Item/X" = "by path"\nX = "by name"', "<X>by path<"),
        ('T = "number {n}"', "<X>number 2<"),
        ('"@v" = "17"', 'v="17"'),
        ('Y = "<Inner>as it is</Inner>"', "<Inner>as it is<"),
    ],
)
def test_the_set_can_give_a_value_for_any_element_or_type(tmp_path, given, wanted):
    inside = X + group("Y", leaf("Inner"), attribute("v", "xs:int"))
    folder = plain_set(tmp_path, inside, simple("T"), further=f"[samples]\n{given}")
    assert wanted in ebthub("sample", "Item", "--count", 2, "--schemas", folder).stdout


def test_a_set_that_xmlschema_cannot_load_installs(rig, tmp_path, monkeypatch):
    def refuse(*_arguments, **_options):
        raise xmlschema.XMLSchemaException("too odd")

    monkeypatch.setattr(xmlschema, "XMLSchema10", refuse)
    assert "xmlschema cannot load" in rig.command("schemas", "install", plain_set(tmp_path, leaf("X")))
    assert rig.send(doc("<X/>")).verdict == "Accept"


def test_a_restriction_that_only_libxml2_lets_pass_gets_a_sample(tmp_path):
    loose = restricted(leaf("Z"))
    folder = plain_set(tmp_path, X, complex_type("B", leaf("A")), loose)
    with pytest.raises(xmlschema.XMLSchemaException):
        xmlschema.XMLSchema(folder / "doc.xsd")
    assert "<Z>" in ebthub("sample", "Item", "--schemas", folder).stdout


def test_the_trial_runs_on_the_operators_own_samples_and_they_are_not_stored(rig, tmp_path):
    folder = plain_set(tmp_path, leaf("X"))
    (folder / "samples").mkdir()
    (folder / "samples/ours.xml").write_bytes(doc("<X>a consumer</X>").replace(RETAILER.encode(), b""))
    assert "document.sender: ours.xml has no single value at From" in rig.command("schemas", "install", folder, code=1)
    (folder / "samples/ours.xml").write_bytes(doc("<X>a consumer</X>"))
    assert [each.name for each in SchemaSet(folder).files()] == ["set.toml", "doc.xsd"]
    assert rig.command("schemas", "install", folder) == "Installed schema set plain.\n"


def test_only_the_root_of_a_document_is_compiled(tmp_path, monkeypatch):
    further = "".join(f'[[document]]\nschema = "{name}.xsd"\nroot = "{name}"\n' for name in "ABC")
    folder = plain_set(tmp_path, leaf("X"), further=further)
    (folder / "set.toml").write_text((folder / "set.toml").read_text().replace("\n[document]", "\n[[document]]"))
    compiled, compile_one = [], grammar.Grammar._compile
    monkeypatch.setattr(grammar.Grammar, "_compile", lambda self: compiled.append(self.entries) or compile_one(self))
    assert reading.read(io.BytesIO(doc("<X/>")), [SchemaSet(folder)], Limits()).accepted_by()
    assert compiled == [[folder / "doc.xsd"]]


@pytest.mark.parametrize(
    "label", ["ISO8859_1", "Cp1252", "ISO8859_15", "latin_1", "UTF8", "utf_8", "UTF_16", "MacRoman"]
)
def test_an_encoding_as_java_names_it_is_read(tmp_path, label):
    text = document().decode().replace("UTF-8", label).replace("Sample Consumer", "Zoé")
    assert "Zoé" in text and label in text
    (file := tmp_path / "document.xml").write_bytes(text.encode(label))
    assert Answer(ebthub("check", file, "--second-opinion").stdout_bytes).status == "Accept"
    assert "Zoé" in ebthub("convert", file, "--to", "json").stdout
    folder = plain_set(tmp_path, X, simple("T", "xs:string", "é"))
    (folder / "doc.xsd").write_bytes((folder / "doc.xsd").read_text().replace("UTF-8", label).encode(label))
    found = reading.read(io.BytesIO(doc("<X>é</X>")), [SchemaSet(folder)], Limits())
    assert judgement.judge(found, io.BytesIO).verdict == "Accept"


@pytest.mark.parametrize("label", ["ISO8859_15_FDIS", "UnicodeLittle", "mac_iceland", "cp037"])
def test_an_encoding_that_cannot_be_read_is_named(tmp_path, label):
    (file := tmp_path / "document.xml").write_bytes(document().replace(b"UTF-8", label.encode()))
    assert f"the encoding {label} is not supported" in ebthub("check", file, code=1).stderr
