"""Two small families in the layouts of the Ontario Energy Board's schemas.

The layouts are all that we know of those. The fields, and both acknowledgements, are our own invention.
"""

from functools import partial

from tests.families.writing import (
    ANY,
    MANY,
    OPTIONAL,
    Family,
    attribute,
    choice,
    complex_type,
    group,
    include,
    leaf,
    schema,
    simple,
)

OEB = "http://www.oeb.gov.on.ca/"
_electric = partial(schema, namespace=OEB, encoding="ISO-8859-1")
_BASE = include("SimpleTypes.xsd", "CommonTypes.xsd")
_TYPES = ("EnrolRequest", "EnrolAccept", "EnrolReject", "DropRequest", "DropAccept", "DropReject", "Usage")
_ACCOUNT, _CONSUMER = (
    leaf("AccountInformation", "AccountInformation"),
    leaf("ConsumerInformation", "ConsumerInformation"),
)
_CROSS = attribute("RequestTransactionReferenceNumber", "Reference")
_WHY = leaf("RejectInformation", "RejectInformation", MANY)
_BODIES = {
    "EnrolRequest": (_ACCOUNT, _CONSUMER, leaf("EffectiveDate", "Day")),
    "DropRequest": (_ACCOUNT, leaf("EffectiveDate", "Day")),
    "Usage": (_ACCOUNT, group("Reading", leaf("ReadDate", "Day"), leaf("Kwh", "xs:decimal"), more=MANY)),
    **dict.fromkeys(("EnrolAccept", "DropAccept"), (_ACCOUNT, _CROSS)),
    **dict.fromkeys(("EnrolReject", "DropReject"), (_ACCOUNT, _WHY, _CROSS)),
}
_HEAD = (
    attribute("Version", "xs:string", 'fixed="4.0" use="required"'),
    attribute("DocumentReferenceNumber", "Reference"),
    attribute("CreationDate", "Stamp"),
)


def _directory(sender, recipient):
    def side(name, kind, title, licence):
        inside = f"<ParticipantName>{title}</ParticipantName><OEBLicenseNumber>{licence}</OEBLicenseNumber>"
        return f'<{name}><MarketParticipant ParticipantType="{kind}">{inside}</MarketParticipant></{name}>'

    sides = side("Sender", *sender) + side("Recipient", *recipient)
    return f"<MarketParticipantDirectory>{sides}</MarketParticipantDirectory>"


def _enrolment(number, account, day):
    return f"""<PIPTransaction TransactionReferenceNumber="TX{number}"><EnrolRequest>
<AccountInformation><LDCAccountNumber>{account}</LDCAccountNumber><AccountValidator>K1A0A1</AccountValidator></AccountInformation>
<ConsumerInformation><ConsumerName>Société Exemple</ConsumerName><PostalCode>K1A 0A1</PostalCode></ConsumerInformation>
<EffectiveDate>{day}</EffectiveDate></EnrolRequest></PIPTransaction>"""


_SELLER, _WIRES = ("Retailer", "Lumière Sample Energy", "ER-1999-0417"), ("Distributor", "Sample Hydro", "ED-1999-0533")

ELECTRICITY = Family(
    "electricity",
    {
        "EBT/SimpleTypes.xsd": _electric(
            "<!-- Révision 4 -->",
            simple("Text30", minLength=1, maxLength=30),
            simple("Text80", minLength=1, maxLength=80),
            simple("Reference", "Text30", pattern="[A-Z0-9]+"),
            simple("Licence", "Text30", maxLength=16),
            simple("Account", pattern=r"\d+", minLength=9, maxLength=13),
            simple("Day", pattern=r"\d{4}[01]\d[0-3]\d"),
            simple("Stamp", pattern=r"\d{15}E[SD]"),
            simple("PostalCode", pattern=r"[A-Z-[DFIOQU]]\d[A-Z-[DFIOQU]] \d[A-Z-[DFIOQU]]\d"),
            simple("ParticipantType", "xs:string", "Retailer", "Distributor", "Hub"),
            simple("Reason", "xs:string", "AccountNotFound", "DuplicateRequest", "InvalidFormat", "Other"),
        ),
        "EBT/CommonTypes.xsd": _electric(
            include("SimpleTypes.xsd"),
            complex_type(
                "AccountInformation", leaf("LDCAccountNumber", "Account"), leaf("AccountValidator", "Text30", OPTIONAL)
            ),
            complex_type("ConsumerInformation", leaf("ConsumerName", "Text80"), leaf("PostalCode", "PostalCode")),
            complex_type("RejectInformation", leaf("RejectReason", "Reason"), leaf("ReasonText", "Text80", OPTIONAL)),
            complex_type(
                "Side",
                group(
                    "MarketParticipant",
                    leaf("ParticipantName", "Text80"),
                    leaf("OEBLicenseNumber", "Licence"),
                    leaf("ContactPhone", "Text30", OPTIONAL),
                    attribute("ParticipantType", "ParticipantType"),
                ),
            ),
            complex_type("Directory", leaf("Sender", "Side"), leaf("Recipient", "Side")),
        ),
        **{f"EBT/{name}.xsd": _electric(_BASE, complex_type(name, *_BODIES[name])) for name in _TYPES},
        "EBT/PIPEDocument.xsd": _electric(
            _BASE,
            include(*(f"{name}.xsd" for name in _TYPES)),
            group(
                "PIPEDocument",
                leaf("MarketParticipantDirectory", "Directory"),
                group(
                    "PIPTransaction",
                    choice(*(leaf(name, name) for name in _TYPES)),
                    attribute("TransactionReferenceNumber", "Reference"),
                    more=MANY,
                ),
                *_HEAD,
            ),
        ),
        "EBT/PIPEFunctionalAcknowledgement.xsd": _electric(
            _BASE,
            group(
                "PIPEFunctionalAcknowledgement",
                leaf("MarketParticipantDirectory", "Directory"),
                group(
                    "FunctionalAcknowledgement",
                    choice(
                        group("DocumentAccept"),
                        group(
                            "DocumentPartial",
                            group(
                                "TransactionAcknowledgement",
                                choice(group("TransactionAccept"), group("TransactionReject", _WHY)),
                                attribute("OriginalTransactionReferenceNumber", "Reference"),
                                more=MANY,
                            ),
                        ),
                        group("DocumentReject", _WHY),
                    ),
                ),
                *_HEAD,
                attribute("OriginalDocumentReferenceNumber", "Reference"),
            ),
        ),
        "EBT/Read me.txt": b"Not a schema.",
    },
    [
        f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<PIPEDocument xmlns="{OEB}" Version="4.0" DocumentReferenceNumber="DOC70412" CreationDate="200203110930000ES">
{_directory(_SELLER, _WIRES)}{_enrolment(1, "000123456789", "20020401")}{_enrolment(2, "000123456790", "20020402")}
</PIPEDocument>""".encode("latin-1")
    ],
    f"""<PIPEFunctionalAcknowledgement xmlns="{OEB}" Version="4.0" DocumentReferenceNumber="FA88231"
OriginalDocumentReferenceNumber="DOC70412" CreationDate="200203110947120ES">{_directory(_WIRES, _SELLER)}
<FunctionalAcknowledgement><DocumentAccept/></FunctionalAcknowledgement></PIPEFunctionalAcknowledgement>""".encode(),
    sender="ER-1999-0417",
    recipient="ED-1999-0533",
    reference="DOC70412",
    kind="EnrolRequest",
    account="000123456789",
    fault=(b"20020402", b"the second of April in the year 2002, or as soon after it as may be"),
    verdict="PartialAccept",
    reply="EnrolAccept",
    own_words=["FA88231", "DOC70412", "2002", "1999", "Sample"],
)

_GAS_TYPES = {
    "EnrolRequest": (leaf("AccountNumber", "Text20"), leaf("FlowDate", "xs:date")),
    "EnrolAccept": (leaf("AccountNumber", "Text20"),),
    "EnrolReject": (leaf("AccountNumber", "Text20"), leaf("RejectReason", "Text20")),
}


def _gas_directory(sender, recipient):
    side = "<{0}><MarketParticipant><OrgName>{1}</OrgName><DUNS>{2}</DUNS></MarketParticipant></{0}>".format
    sides = side("Sender", *sender) + side("Recipient", *recipient)
    return f"<MarketParticipantDirectory>{sides}</MarketParticipantDirectory>"


_VENDOR, _PIPES = ("Sample Gas Vendor", "200417001"), ("Sample Gas Lines", "200533002")
_GAS_HEAD = (attribute("DocumentReferenceNumber", "Text20"), attribute("CreationDate", "Local"))
_GAS_ERROR = group("Error", leaf("Code", "xs:short"), leaf("Description", "Plain"), more='minOccurs="0" maxOccurs="3"')

# It has no namespace, and its author's Windows cared for neither slashes nor letter case.
GAS = Family(
    "gas",
    {
        "Schemas\\TypeDef\\Types.xsd": schema(
            simple("Text20", maxLength=20),
            simple("Plain", pattern="[A-Z0-9 ]{1,60}"),
            simple("Duns", pattern=r"\d{9}"),
            simple("Local", "xs:dateTime", pattern=r"[\d\-]+T[\d:]+"),
            simple("Result", "xs:string", "Accepted", "Rejected"),
            complex_type("Side", group("MarketParticipant", leaf("OrgName"), leaf("DUNS", "Duns"))),
            group("MarketParticipantDirectory", leaf("Sender", "Side"), leaf("Recipient", "Side")),
        ),
        **{
            f"Schemas\\PIPDef\\{name}.xsd": schema(include(r"..\TypeDef\types.xsd"), group(name, *body))
            for name, body in _GAS_TYPES.items()
        },
        "Schemas\\PIPEDocument.xsd": schema(
            include(r"TypeDef\Types.xsd", *(rf".\PIPDef\{name}.xsd" for name in _GAS_TYPES)),
            group(
                "PIPEDocument",
                '<xs:element ref="MarketParticipantDirectory"/>',
                group(
                    "PIPTransaction",
                    leaf("TransactionReferenceNumber", "Text20"),
                    leaf("TransactionDate", "xs:date", OPTIONAL),
                    choice(*(f'<xs:element ref="{name}"/>' for name in _GAS_TYPES)),
                    attribute("TransactionCrossReferenceNumber", "Text20", ""),
                    more=MANY,
                ),
                *_GAS_HEAD,
            ),
        ),
        "Schemas\\FunctionalAcknowledgement.xsd": schema(
            include(r"C:\Projects\GDAR\TypeDef\Types.xsd"),
            group(
                "FunctionalAcknowledgement",
                '<xs:element ref="MarketParticipantDirectory"/>',
                _GAS_ERROR,
                group("RejectedTransaction", leaf("ReferenceNumber", "Text20"), _GAS_ERROR, more=ANY),
                *_GAS_HEAD,
                attribute("OriginalDocumentReferenceNumber", "Text20"),
                attribute("Status", "Result"),
            ),
        ),
    },
    [
        f"""<PIPEDocument DocumentReferenceNumber="G-5521" CreationDate="2007-06-01T08:15:00">\
{_gas_directory(_VENDOR, _PIPES)}
<PIPTransaction><TransactionReferenceNumber>GT-1</TransactionReferenceNumber><TransactionDate>2007-06-01</TransactionDate>
<EnrolRequest><AccountNumber>55 0012 3345</AccountNumber><FlowDate>2007-08-01</FlowDate></EnrolRequest></PIPTransaction>
<PIPTransaction><TransactionReferenceNumber>GT-2</TransactionReferenceNumber>
<EnrolRequest><AccountNumber>55 0012 3346</AccountNumber><FlowDate>2007-09-01</FlowDate></EnrolRequest></PIPTransaction>
</PIPEDocument>""".encode()
    ],
    # It answers another document than the sample.
    f"""<FunctionalAcknowledgement DocumentReferenceNumber="GA-907" OriginalDocumentReferenceNumber="G-4410"
CreationDate="2007-05-29T16:40:11" Status="Rejected">{_gas_directory(_PIPES, _VENDOR)}
<Error><Code>417</Code><Description>VENDOR IS NOT REGISTERED</Description></Error>\
</FunctionalAcknowledgement>""".encode(),
    sender="200417001",
    recipient="200533002",
    reference="G-5521",
    kind="EnrolRequest",
    account="5500123345",
    fault=(b"2007-09-01", b"septembre"),
    verdict="PartialAccept",
    reply="EnrolAccept",
    own_words=["GA-907", "G-4410", "2007", "417", "VENDOR", "Sample", "200533002"],
)
