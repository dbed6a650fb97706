"""The ways in which an acknowledgement can be narrower than what the hub has to say. It is valid all the same."""

import pytest
import xmlschema
from lxml import etree

from ebthub.core.custody import deadlines, fates, mailboxes
from tests.families.abroad import REJECTS_ONLY, SHARED_ROOT, VERSIONED
from tests.families.writing import ANY, MANY, OPTIONAL, attribute, group, leaf, schema, simple
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.rig import Rig

MANIFEST = """name = "narrow"
namespace = ""
[document]
schema = "doc.xsd"
root = "Doc"
reference = "Id"
sender = "From"
recipient = "To"
transaction = "Item"
transaction_reference = "@key"
extra = { role = "Role" }
[acknowledgement]
schema = "ack.xsd"
root = "Ack"
template = "ack.j2"
reference = "Id"
original_reference = "Of"
sender = "By"
status = "Status"
transaction = "Entry"
transaction_reference = "Key"
transaction_status = "Status"
transaction_accepted = "yes"
statuses = { Accept = "yes", DocReject = "no" }
"""
TEMPLATE = """{% macro why(p) %}\
<Why code="{{ p.code }}" line="{{ p.line or 1 }}">{{ p.text | text }}</Why>{% endmacro %}
<Ack><Id>{{ reference }}</Id><Of>{{ original.reference }}</Of><By>{{ author.id }}</By><Role>{{ original.role }}</Role>
<At>{{ created.isoformat() }}</At><Status>{{ status }}</Status>{% for p in problems %}{{ why(p) }}{% endfor %}
{% for key, faults in transactions %}<Entry><Key>{{ key }}</Key><Status>{{ "no" if faults else "yes" }}</Status>
{% for p in faults %}{{ why(p) }}{% endfor %}</Entry>{% endfor %}</Ack>"""
REFERENCE = "A-REFERENCE-OF-THIRTY-LETTERS-"


def narrow_set(tmp_path, reasons=ANY, entries=ANY, rules="", **facets):
    """Each further argument narrows the type of that name."""
    names = ("Id", "Of", "By", "Role", "At", "Key", "Text", "Code", "Line")
    types = [facets.get(name, simple("")).replace('name=""', f'name="{name}"') for name in names]
    attributes = attribute("code", "Code") + attribute("line", "Line", "")
    content = f'<xs:simpleContent><xs:extension base="Text">{attributes}</xs:extension></xs:simpleContent>'
    why = f'<xs:element name="Why" {reasons}><xs:complexType>{content}</xs:complexType></xs:element>'
    entry = group("Entry", leaf("Key", "Key"), leaf("Status"), why, more=entries)
    item = group("Item", leaf("Day", "xs:date"), leaf("Night", "xs:date", OPTIONAL), attribute("key"), more=MANY)
    files = {
        "doc.xsd": schema(group("Doc", *map(leaf, ("Id", "From", "To", "Role")), item)),
        "ack.xsd": schema(
            *types, group("Ack", *(leaf(each, each) for each in names[:5]), leaf("Status"), why, entry, rules=rules)
        ),
        "ack.j2": TEMPLATE.encode(),
        "set.toml": MANIFEST.encode(),
    }
    (tmp_path / "narrow").mkdir()
    for name, content in files.items():
        (tmp_path / "narrow" / name).write_bytes(content)
    return tmp_path / "narrow"


def doc(*days, number=1):
    items = "".join(f'<Item key="K{at}"><Day>{day}</Day><Night>{day}</Night></Item>' for at, day in enumerate(days))
    head = f"<Id>{REFERENCE}{number}</Id><From>{RETAILER}</From><To>{DISTRIBUTOR}</To><Role>seller</Role>"
    return f"<Doc>{head}{items}</Doc>".encode()


GOOD, BAD = "2026-02-01", "le premier février de l'an deux mille vingt-six, " * 3
ONCE = '<xs:unique name="u"><xs:selector xpath="Entry"/><xs:field xpath="Key"/></xs:unique>'
NARROWER = {
    "a short reason": (
        {"Text": simple("", maxLength=80)},
        "string(Entry/Why)",
        'Day: "le premier février de l\'an deux mille vingt-six, le premi..." is not a dat',
    ),
    "a reason in capitals": (
        {"Text": simple("", pattern="[A-Z0-9 ]{1,30}")},
        "string(Entry/Why)",
        "DAY LE PREMIER FEVRIER DE L AN",
    ),
    "a reason in ASCII": ({"Text": simple("", pattern=r"\p{IsBasicLatin}*")}, "contains(Entry/Why, 'fevrier')", True),
    "a reason of one length": ({"Text": simple("", length=200)}, "string-length(Entry/Why)", 200),
    "one reason": ({"reasons": OPTIONAL}, "count(Entry/Why)", 1),
    "listed codes": ({"Code": simple("", "xs:token", "Late", "Other", "Unpaid")}, "string(Entry/Why/@code)", "Other"),
    "numbered codes": ({"Code": simple("", "xs:short")}, "count(Entry/Why/@code)", 2),
    "no room for a line": ({"Line": simple("", "xs:int", minInclusive=5)}, "count(//@line)", 0),
    "a short id of its own": ({"Id": simple("", pattern="[0-9]{1,10}")}, "string-length(Id) > 8", True),
    "a UUID of its own": (
        {"Id": simple("", pattern="[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")},
        "string-length(Id)",
        36,
    ),
    "a short original reference": ({"Of": simple("", maxLength=20)}, "string(Of)", REFERENCE[:20]),
    "no room for the hub's id": ({"By": simple("", pattern="E[RD]-.*")}, "string(By)", DISTRIBUTOR),
    "fewer roles": ({"Role": simple("", "xs:token", "buyer")}, "string(Role)", "buyer"),
    "times in UTC": ({"At": simple("", "xs:dateTime", pattern=".*Z")}, "substring(At, 20)", "Z"),
    "room for two transactions": ({"entries": 'minOccurs="0" maxOccurs="2"'}, "Entry/Key/text()", ["K1"]),
    "each transaction once": ({"rules": ONCE}, "count(Entry)", 3),
}


@pytest.mark.parametrize("way", NARROWER)
def test_every_answer_is_valid(rig, tmp_path, way):
    facets, asked, wanted = NARROWER[way]
    rig.command("schemas", "install", folder := narrow_set(tmp_path, **facets))
    twins = doc(GOOD, BAD, number=5).replace(b"K0", b"K1")
    sent = [doc(GOOD, BAD, GOOD), doc(GOOD, number=2), doc(BAD, BAD, BAD, number=3), b"<Doc><Odd/></Doc>", twins]
    verdicts = [rig.send(each).verdict for each in sent]
    assert verdicts == ["PartialAccept", "Accept", "DocReject", "DocReject", "PartialAccept"]
    answers, other = rig.collect(RETAILER), xmlschema.XMLSchema(folder / "ack.xsd")
    assert [other.is_valid(each.decode()) for each in answers] == [True] * len(sent)
    assert etree.fromstring(answers[0]).xpath(asked) == wanted
    # The same words from the recipient close the delivery.
    assert rig.send(answers[1], DISTRIBUTOR).about_id


def test_a_document_is_rejected_whole_if_its_faulty_transactions_cannot_all_be_listed(rig, tmp_path):
    rig.command("schemas", "install", narrow_set(tmp_path, entries='minOccurs="0" maxOccurs="2"'))
    assert rig.send(doc(GOOD, BAD, BAD)).verdict == "PartialAccept"
    assert rig.send(doc(GOOD, BAD, BAD, BAD, number=2)).verdict == "DocReject"


def test_a_wrong_constant_in_the_template_is_not_mended(rig, tmp_path):
    folder = narrow_set(tmp_path, Role=simple("", "xs:token", "buyer"))
    (folder / "ack.j2").write_text(TEMPLATE.replace("{{ original.role }}", "bayer"))
    assert "gives an invalid Accept" in rig.command("schemas", "install", folder, code=1)


def rig_for(family, box, gpg, tmp_path):
    made = Rig(box, gpg, members=(family.sender, family.recipient))
    made.command("schemas", "install", family.drafted(tmp_path / "family"))
    return made


def test_where_no_accept_is_sent_a_delivery_closes_when_it_is_collected(box, gpg, tmp_path):
    family = REJECTS_ONLY
    rig = rig_for(family, box, gpg, tmp_path)
    sent = rig.send(family.documents[0], family.sender)
    assert (sent.verdict, rig.collect(family.sender)) == ("Accept", [])
    rig.time += 5 * 3600
    rig.change(deadlines.report_missed)
    assert rig.alerts()
    assert rig.collect(family.recipient) == family.documents
    (delivery,) = rig.read(mailboxes.made_from, sent.id)
    assert (delivery.state, rig.read(fates.of, sent).fate, rig.alerts()) == ("closed", "collected", [])
    # Its recipient may still reject it.
    rig.send(family.acknowledgement, family.recipient)
    assert rig.read(fates.of, sent).fate == "refused"


def test_a_set_whose_accept_would_read_as_a_rejection_is_told_the_remedy(rig, tmp_path):
    manifest = REJECTS_ONLY.drafted(tmp_path) / "set.toml"
    manifest.write_text(
        manifest.read_text()
        .replace("sends_accept = false", "")
        .replace('DocReject = ["41"]', 'DocReject = ["41"]\nAccept = ["41"]')
    )
    assert "set sends_accept = false" in rig.command("schemas", "install", manifest.parent, code=1)


def test_a_new_version_under_the_same_id_is_no_repeat(box, gpg, tmp_path):
    family = VERSIONED
    rig, first = rig_for(family, box, gpg, tmp_path), family.documents[0]
    second = first.replace(b"<version>1", b"<version>2").replace(b"1200", b"1300")
    sent = [rig.send(each, family.sender) for each in (first, second, second.replace(b"1300", b"1400"))]
    assert [(each.reference, each.verdict) for each in sent] == [
        ("NOM20220208/1", "Accept"),
        ("NOM20220208/2", "Accept"),
        ("NOM20220208/2", "DocReject"),
    ]
    answer = family.acknowledgement.replace(b"Document.version>1", b"Document.version>2")
    assert rig.send(answer.replace(b"<code>01G", b"<code>55G"), family.recipient).about_id == sent[1].id
    assert [rig.read(fates.of, each).fate for each in sent[:2]] == ["in transit", "refused"]


def test_what_a_shared_root_holds_tells_an_acknowledgement_from_a_document(box, gpg, tmp_path):
    family = SHARED_ROOT
    rig = rig_for(family, box, gpg, tmp_path)
    sent = rig.send(family.documents[0], family.sender)
    answer = rig.send(family.acknowledgement, family.recipient)
    assert (sent.state, answer.state, answer.about_id) == ("delivered", "noted", sent.id)
