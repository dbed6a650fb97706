"""A small family of schemas for each shape that published ones have."""
# ruff: noqa: E501

import io
import json

import pytest
import xmlschema
from lxml import etree

from ebthub.archive import trace
from ebthub.config import Limits
from ebthub.documents import grammar, judgement, reading
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.sandbox.process import wait_for
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, document, enrolment


def xsd(body, namespace="urn:doc"):
    return f"""<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" xmlns:d="urn:doc" xmlns:c="urn:codes"
      targetNamespace="{namespace}" elementFormDefault="qualified">{body}</xs:schema>"""


def element(name, *children, occurs=""):
    return f'<xs:element name="{name}" {occurs}><xs:complexType><xs:sequence>{"".join(children)}</xs:sequence></xs:complexType></xs:element>'


def leaf(name, kind="xs:string", occurs=""):
    return f'<xs:element name="{name}" type="{kind}" {occurs}/>'


def codes(name, *values):
    listed = "".join(f'<xs:enumeration value="{value}"/>' for value in values)
    return f'<xs:simpleType name="{name}"><xs:restriction base="xs:string">{listed}</xs:restriction></xs:simpleType>'


MANY, ANY = 'maxOccurs="unbounded"', 'minOccurs="0" maxOccurs="unbounded"'
HEAD = leaf("Id") + leaf("From") + leaf("To")
READ = element("Read", leaf("Day", "xs:date"))
PATHS = 'reference = "Id"\nsender = "From"\nrecipient = "To"\ntransaction = "Item"\n'
# In a namespace of its own, with no word for Accept, and with transactions that have no reference.
ANSWER = {
    "ack.xsd": xsd(
        element(
            "Ack", leaf("Id"), leaf("Of"), leaf("Error", occurs=ANY), element("Bad", leaf("At", "xs:int"), occurs=ANY)
        ),
        "urn:ack",
    ),
    "ack.j2": """<Ack xmlns="urn:ack"><Id>{{ reference }}</Id><Of>{{ original.reference }}</Of>
{% for each in problems %}<Error>{{ each.text }}</Error>{% endfor %}
{% for at, faults in transactions if faults %}<Bad><At>{{ at }}</At></Bad>{% endfor %}</Ack>""",
}
ANSWER_KEYS = """[acknowledgement]
namespace = "urn:ack"
schema = "ack.xsd"
root = "Ack"
template = "ack.j2"
reference = "Id"
original_reference = "Of"
status = "Error"
transaction = "Bad"
transaction_reference = "At"
"""


def root(*bodies, name="Doc"):
    return element(name, HEAD, element("Item", *bodies, occurs=MANY))


def family(tmp_path, files, documents='[document]\nschema = "doc.xsd"\nroot = "Doc"\n' + PATHS, answer=ANSWER_KEYS):
    manifest = f'name = "family"\nnamespace = "urn:doc"\n{documents}\n{answer}'
    for name, text in {**ANSWER, **files, "set.toml": manifest}.items():
        (tmp_path / "family" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "family" / name).write_text(text)
    return tmp_path / "family"


def doc(*items, name="Doc", number="N-1", namespace="urn:doc"):
    listed = "".join(f"<Item>{item}</Item>" for item in items)
    head = f"<Id>{number}</Id><From>{RETAILER}</From><To>{DISTRIBUTOR}</To>"
    return f'<{name} xmlns="{namespace}">{head}{listed}</{name}>'.encode()


GOOD, BAD = "<Read><Day>2026-01-01</Day></Read>", "<Read><Day>soon</Day></Read>"


def judged(folder, content):
    """The verdict and the positions at fault, once `check` has found the set usable and agreed."""
    (file := folder.parent / "document.xml").write_bytes(content)
    result = judgement.judge(reading.read(io.BytesIO(content), [SchemaSet(folder)], Limits()), io.BytesIO)
    said = ebthub("check", file, "--schemas", folder, "--second-opinion", code=result.verdict != "Accept")
    assert etree.fromstring(said.stdout_bytes).tag == "{urn:ack}Ack" and "disagree" not in said.stderr
    return result.verdict, sorted(result.faults)


def test_silence_accepts_and_transactions_go_by_position(rig, tmp_path):
    ebthub("schemas", "install", family(tmp_path, {"doc.xsd": xsd(root(READ))}), "--home", rig.local.home)
    for number, (items, verdict, positions) in enumerate(
        [([GOOD], "Accept", []), ([GOOD, BAD, GOOD], "PartialAccept", ["2"]), ([BAD], "DocReject", ["1"])]
    ):
        sent = rig.send(doc(*items, number=number))
        (answer,) = rig.collect(RETAILER)
        assert (sent.verdict, etree.fromstring(answer).xpath("//*[local-name()='At']/text()")) == (verdict, positions)
        rig.send(doc(GOOD, number=f"again-{number}"))
        rig.collect(RETAILER)
        echoed = answer.replace(b"<Of>", b"<Of>again-")
        assert rig.send(echoed, DISTRIBUTOR).verdict == verdict
    assert [each.reference for each in rig.read(trace.journeys, "0")[0].transactions] == ["1"]


def test_an_acknowledgement_that_cannot_say_partly_takes_documents_whole(tmp_path):
    answer = ANSWER_KEYS.replace('transaction = "Bad"\ntransaction_reference = "At"\n', "")
    assert judged(family(tmp_path, {"doc.xsd": xsd(root(READ))}, answer=answer), doc(GOOD, BAD)) == ("DocReject", [])


@pytest.mark.parametrize(
    "imports",
    [
        '<xs:import namespace="urn:codes" schemaLocation="lists/a.xsd"/><xs:import namespace="urn:codes" schemaLocation="lists/b.xsd"/>',
        '<xs:include schemaLocation="more.xsd"/><xs:import namespace="urn:codes" schemaLocation="Lists\\A.XSD"/>',
        '<xs:import namespace="urn:codes"/>',
        '<xs:import namespace="urn:codes" schemaLocation="http://127.0.0.1/a"/><xs:include schemaLocation="more.xsd"/>',
    ],
    ids=["side by side", "through an include, as Windows names it", "with no location", "by a URL"],
)
def test_every_import_of_a_namespace_is_read(rig, tmp_path, imports):
    files = {
        "doc.xsd": xsd(imports + root(leaf("Unit", "c:Unit"), leaf("Way", "c:Way"))),
        "more.xsd": xsd('<xs:import namespace="urn:codes" schemaLocation="lists/b.xsd"/>'),
        "lists/a.xsd": xsd(codes("Unit", "kWh"), "urn:codes"),
        "lists/b.xsd": xsd(codes("Way", "in"), "urn:codes"),
    }
    folder = family(tmp_path, files, answer=ANSWER_KEYS + '[locations]\n"http://127.0.0.1/a" = "lists/a.xsd"')
    content = doc("<Unit>kWh</Unit><Way>in</Way>", "<Unit>kWh</Unit><Way>up</Way>")
    assert judged(folder, content) == ("PartialAccept", [1])
    ebthub("schemas", "install", folder, "--home", rig.local.home)
    assert rig.send(content).verdict == "PartialAccept"


@pytest.mark.parametrize("schema", ['["types/read.xsd", "types/move.xsd"]', '"types/*.xsd"'])
def test_one_xsd_for_each_type_under_the_same_root(tmp_path, schema):
    files = {
        "types/read.xsd": xsd(root(READ)),
        "types/move.xsd": xsd(root(element("Move", leaf("Kilometres", "xs:int")))),
    }
    folder = family(tmp_path, files, f'[document]\nschema = {schema}\nroot = "Doc"\n{PATHS}')
    move = "<Move><Kilometres>3</Kilometres></Move>"
    assert judged(folder, doc(GOOD)) == judged(folder, doc(move)) == ("Accept", [])
    assert judged(folder, doc(GOOD, move, move)) == ("PartialAccept", [0])
    for wrong, cause in ((BAD, '"soon" is not a date'), (move.replace("3", "far"), '"far" is not a whole number')):
        (tmp_path / "wrong.xml").write_bytes(doc(wrong))
        said = ebthub("check", tmp_path / "wrong.xml", "--schemas", folder, code=1).stdout_bytes
        assert cause in etree.fromstring(said).findtext("{urn:ack}Error")
    assert sorted(ebthub("sample", "--schemas", folder).stdout.split()) == ["Move", "Read"]


def test_xsds_that_each_add_a_type_to_one_envelope_add_up(tmp_path):
    def adding(name):
        return xsd(
            f'<xs:include schemaLocation="doc.xsd"/><xs:element name="{name}" type="xs:int" substitutionGroup="d:Any"/>'
        )

    envelope = xsd('<xs:element name="Any" abstract="true"/>' + root('<xs:element ref="d:Any"/>'))
    files = {"doc.xsd": envelope, "t-a.xsd": adding("A"), "t-b.xsd": adding("B")}
    folder = family(tmp_path, files, f'[document]\nschema = "t-*.xsd"\nroot = "Doc"\n{PATHS}')
    assert judged(folder, doc("<A>1</A>", "<B>2</B>", "<B>x</B>")) == ("PartialAccept", [2])


def test_several_roots_in_one_family(rig, tmp_path):
    files = {"doc.xsd": xsd(root(READ)), "note.xsd": xsd(element("Note", HEAD), "urn:note")}
    documents = f'[[document]]\nschema = "doc.xsd"\nroot = "Doc"\n{PATHS}'
    documents += '[[document]]\nschema = "note.xsd"\nnamespace = "urn:note"\nroot = "Note"\ntransaction = ""\n'
    ebthub("schemas", "install", family(tmp_path, files, documents), "--home", rig.local.home)
    sent = [doc(GOOD), doc(name="Note", number="N-2", namespace="urn:note")]
    assert [rig.send(each).verdict for each in [*sent, doc(name="Other", number="N-3")]] == [
        "Accept",
        "Accept",
        "DocReject",
    ]
    assert rig.collect(DISTRIBUTOR) == sent
    assert {etree.fromstring(each).tag for each in rig.collect(RETAILER)} == {"{urn:ack}Ack"}
    assert json.loads(ebthub("schemas", "list", "--json", "--home", rig.local.home).stdout)[1]["root"] == "Doc, Note"


def test_a_set_with_large_code_lists_is_compiled_once(rig, tmp_path, monkeypatch):
    files = {"doc.xsd": xsd(codes("Code", *range(10_000)) + root(leaf("Code", "d:Code")))}
    ebthub("schemas", "install", family(tmp_path, files), "--home", rig.local.home)
    assert rig.send(doc("<Code>7</Code>", "<Code>x</Code>")).verdict == "PartialAccept"
    monkeypatch.setattr(grammar.Grammar, "_compile", None)
    assert rig.send(doc("<Code>9999</Code>", "<Code>y</Code>", number="N-2")).verdict == "PartialAccept"


def test_ids_of_a_strict_form_need_no_samples(tmp_path):
    digits = '<xs:simpleType name="N"><xs:restriction base="xs:string"><xs:pattern value="[0-9]{13}"/></xs:restriction></xs:simpleType>'
    folder = family(tmp_path, {"doc.xsd": xsd(digits + root(READ).replace("xs:string", "d:N"))})
    assert judged(folder, ebthub("sample", "Read", "--schemas", folder).stdout_bytes) == ("Accept", [])


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('namespace = "urn:ack"\n', "", "acknowledgement.namespace"),
        ('root = "Doc"', 'root = "Dok"', "document.root"),
        ('schema = "doc.xsd"', 'schema = "x*.xsd"', "document.schema"),
        ('sender = "From"', 'sender = "Frm"', "document.sender"),
        (
            'transaction = "Item"',
            'transaction = "Item"\ntransaction_reference = "Key"',
            "document.transaction_reference",
        ),
        ('"Of"', '"Off"', "acknowledgement.original_reference"),
        ('"Error"', '"Errors"', "acknowledgement.statuses"),
        ('"ack.j2"', '"ack.xml"', "acknowledgement.template"),
        ('"family"', '"pipe-1"', "name"),
    ],
)
def test_check_and_install_refuse_the_same_sets_in_the_same_words(module_box, tmp_path, old, new, named):
    home = module_box.folder / "HUB-F"
    if not home.exists():
        module_box.hub("HUB-F")
    manifest = family(tmp_path, {"doc.xsd": xsd(root(READ))}) / "set.toml"
    manifest.write_text(manifest.read_text().replace(old, new))
    (tmp_path / "document.xml").write_bytes(doc(GOOD))
    said = ebthub("schemas", "install", manifest.parent, "--home", home, code=1).stderr
    assert f"{manifest}: {named}: " in said
    assert ebthub("check", tmp_path / "document.xml", "--schemas", manifest.parent, code=1).stderr == said
    assert "family" not in ebthub("schemas", "list", "--home", home).stdout


def test_a_fault_in_an_xsd_is_given_its_own_file_and_line(tmp_path):
    files = {
        "doc.xsd": xsd('<xs:include schemaLocation="b.xsd"/>' + root(READ)),
        "b.xsd": xsd("\n\n" + leaf("X", "d:No")),
    }
    assert "b.xsd, line 4: it does not compile" in ebthub("sample", "--schemas", family(tmp_path, files), code=1).stderr


VALUES = {
    "date": "2026-02-01",
    "dateTime": "2026-02-01T10:00:00Z",
    "time": "10:00:00",
    "duration": "P1D",
    "gYear": "2026",
    "gYearMonth": "2026-02",
    "gMonth": "--02",
    "gDay": "---01",
    "gMonthDay": "--02-01",
    "boolean": "true",
    "decimal": "1.5",
    "float": "NaN",
    "double": "INF",
    "hexBinary": "0A",
    "base64Binary": "AAAA",
    "negativeInteger": "-1",
    "nonPositiveInteger": "0",
    "NMTOKENS": "a b",
    **dict.fromkeys("string normalizedString token anyURI QName language Name NCName NMTOKEN ID".split(), "en"),  # noqa: SIM905
    **dict.fromkeys("integer long int short byte positiveInteger nonNegativeInteger".split(), "1"),  # noqa: SIM905
    **dict.fromkeys(("unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte"), "1"),
}


def test_white_space_around_every_built_in_type_is_judged_as_xmlschema_does(tmp_path):
    def shapes(name):
        derived = f'<xs:simpleType><xs:restriction base="xs:{name}"/></xs:simpleType>'
        attribute = f'<xs:complexType><xs:attribute name="v" type="xs:{name}"/></xs:complexType>'
        return (
            leaf(name, f"xs:{name}")
            + f'<xs:element name="d{name}">{derived}</xs:element><xs:element name="a{name}">{attribute}</xs:element>'
        )

    text = xsd(root(f"<xs:choice>{''.join(map(shapes, VALUES))}</xs:choice>"))
    schemas, other = SchemaSet(family(tmp_path, {"doc.xsd": text})), xmlschema.XMLSchema(text)
    for name, value in VALUES.items():
        for padded in (f"\n   {value}\n  ", f" {value}", f"{value}\t", f"{value} x"):
            for item in (f"<{name}>{padded}</{name}>", f"<d{name}>{padded}</d{name}>", f'<a{name} v="{padded}"/>'):
                ours = reading.read(io.BytesIO(doc(item)), [schemas], Limits()).accepted_by()
                assert bool(ours) == other.is_valid(doc(item).decode()), item


def test_a_date_on_a_line_of_its_own_is_forwarded_as_it_is():
    content = document(enrolment(date="\n  2026-02-01\n  "), enrolment("T-2", "\n 2026-02-30 "))
    result = judgement.judge(reading.read(io.BytesIO(content), [bundled()], Limits()), io.BytesIO)
    assert (list(result.faults), result.faults[1][0].text) == ([1], 'EffectiveDate: "2026-02-30" is not a date')


def test_a_foreign_family_crosses_two_hubs_byte_for_byte(box, tmp_path):
    folder = family(tmp_path, {"doc.xsd": xsd(root(READ))})
    hubs = [box.hub(name, settings={"peers.pull_interval": 0.2}) for name in ("HUB-A", "HUB-B")]
    sender, recipient = (
        box.spoke(box.subscriber(hub, party), schemas=[folder])
        for hub, party in zip(hubs, (RETAILER, DISTRIBUTOR), strict=True)
    )
    box.peer(*hubs)
    for hub in hubs:
        ebthub("schemas", "install", folder, "--home", hub.home)
    box.start(*reversed(hubs))
    ebthub("routes", "refresh", "--home", hubs[0].home)
    sender.send(content := b"\xef\xbb\xbf" + doc(GOOD).replace(b"><", b">\r\n<"))
    (entry,) = wait_for("the document", recipient.mailbox.directory)
    assert recipient.receive(entry.doc_id) == content
    recipient.acknowledge(content)
    wait_for(
        "its answer", lambda: f"{DISTRIBUTOR} answered Accept" in ebthub("trace", "N-1", "--home", hubs[1].home).stdout
    )
