"""A family that uses the features of XML Schema which the bundled set happens not to."""

from functools import partial

from tests.families.writing import (
    MANY,
    OPTIONAL,
    Family,
    attribute,
    complex_type,
    group,
    include,
    leaf,
    schema,
    sequence,
    simple,
)

_own = partial(schema, namespace="urn:example:all", more='xmlns:a="urn:example:all" attributeFormDefault="qualified"')
_RULES = """<xs:key name="Meters"><xs:selector xpath="a:Meter"/><xs:field xpath="@a:serial"/></xs:key>
<xs:keyref name="Read" refer="Meters"><xs:selector xpath="a:Read"/><xs:field xpath="a:Serial"/></xs:keyref>"""


def _member(name, *fields, rules=""):
    content = f'<xs:extension base="Item">{sequence(*fields)}</xs:extension>'
    return f"""<xs:element name="{name}" substitutionGroup="Record">
<xs:complexType><xs:complexContent>{content}</xs:complexContent></xs:complexType>{rules}</xs:element>"""


def _reading(number, account, amount):
    return f"""<Readings a:id="{number}"><AccountNumber>{account}</AccountNumber><Meter a:serial="7"/>
<Read><Serial>7</Serial><Amount>{amount}</Amount></Read><Days>1 15</Days><Note xsi:nil="true"/></Readings>"""


FEATURES = Family(
    "features",
    {
        "chameleon.xsd": schema(
            simple("Key", "xs:NCName", maxLength=12),
            simple("Digit", "xs:int", minInclusive=1, maxInclusive=31),
            simple("Unknown", "xs:token", "unknown"),
            '<xs:simpleType name="Amount"><xs:union memberTypes="xs:decimal Unknown"/></xs:simpleType>',
            '<xs:simpleType name="Digits"><xs:list itemType="Digit"/></xs:simpleType>',
            simple("Days", "Digits", minLength=2),
        ),
        "first.xsd": _own(complex_type("Head", leaf("Sender"), leaf("Receiver"), leaf("DocumentId", "xs:long"))),
        "batch.xsd": _own(
            '<xs:import namespace="http://www.w3.org/XML/1998/namespace" schemaLocation="https://127.0.0.1/xml.xsd"/>',
            include("chameleon.xsd"),
            f'<xs:redefine schemaLocation="first.xsd">'
            f"{complex_type('Head', leaf('Created', 'xs:string'), base='Head')}</xs:redefine>",
            complex_type("Item", leaf("AccountNumber"), attribute("id", "Key"), '<xs:attribute ref="xml:lang"/>'),
            leaf("Record", "Item", 'abstract="true"'),
            group(
                "Batch",
                leaf("Head", "Head"),
                f'<xs:element ref="Record" {MANY}/>',
                f'<xs:any namespace="##other" processContents="lax" {OPTIONAL}/>',
                rules='<xs:unique name="Ids"><xs:selector xpath="*"/><xs:field xpath="@a:id"/></xs:unique>',
            ),
        ),
        "readings.xsd": _own(
            include("batch.xsd"),
            _member(
                "Readings",
                group("Meter", attribute("serial", "Digit"), more=MANY),
                group("Read", leaf("Serial", "Digit"), leaf("Amount", "Amount"), more=MANY),
                leaf("Days", "Days"),
                leaf("Note", "xs:int", 'nillable="true"'),
                rules=_RULES,
            ),
        ),
        "seasons.xsd": _own(
            include("batch.xsd"),
            _member(
                "Season", leaf("Begins", "xs:gMonthDay"), leaf("Lasts", "xs:duration"), leaf("Mark", "xs:hexBinary")
            ),
        ),
        "receipt.xsd": schema(
            simple("Uuid", pattern="[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"),
            group(
                "Receipt",
                leaf("ReceiptId", "Uuid"),
                leaf("OriginalId"),
                leaf("Created"),
                leaf("Success", "xs:boolean"),
                leaf("ErrorText", "xs:string", OPTIONAL),
            ),
            namespace="urn:example:receipt",
        ),
    },
    [
        f"""<Batch xmlns="urn:example:all" xmlns:a="urn:example:all" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<Head><Sender>NORTH</Sender><Receiver>SOUTH</Receiver><DocumentId>900017</DocumentId>\
<Created>28.02.2024 16:05</Created></Head>
{_reading("r1", "A-1001", "12.5")}{_reading("r2", "A-1002", "unknown")}</Batch>""".encode("utf-16")
    ],
    b"""<Receipt xmlns="urn:example:receipt"><ReceiptId>0f8fad5b-d9cb-469f-a165-70867728950e</ReceiptId>
<OriginalId>900017</OriginalId><Created>28.02.2024 16:06</Created><Success>true</Success></Receipt>""",
    sender="NORTH",
    recipient="SOUTH",
    reference="900017",
    kind="Readings",
    account="A-1001",
    fault=(">unknown<".encode("utf-16-le"), ">unsure<".encode("utf-16-le")),
    verdict="DocReject",
    own_words=["0f8fad5b", "900017", "2024"],
)
