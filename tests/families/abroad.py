"""Small families of our own, each in a shape that a market abroad has."""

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
    with_attributes,
)

_XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'


def _message(number, sender, recipient, payload):
    return f"""<m:Market xmlns:m="urn:example:market:r7" {_XSI}><Header>\
<From description="Sample {sender}">{sender}</From>
<To>{recipient}</To><MessageID>{number}</MessageID><MessageDate>2019-04-02T09:14:03.120+10:00</MessageDate>
<TransactionGroup>SITE</TransactionGroup><Priority>Low</Priority></Header>{payload}</m:Market>""".encode()


def _transfer(number, site, volts):
    return f"""<Transaction transactionID="{number}" transactionDate="2019-04-02T09:14:00+10:00"><TransferRequest>
<Site xsi:type="m:PowerSite"><NMI checksum="4">{site}</NMI><Volts>{volts}</Volts></Site>\
</TransferRequest></Transaction>"""


def _unqualified(*body):
    return schema(*body, namespace="urn:example:market:r7", qualified=False)


_EVENT = group(
    "Event",
    leaf("Code", "xs:nonNegativeInteger"),
    leaf("KeyInfo", "xs:string", OPTIONAL),
    leaf("Explanation", "xs:string", OPTIONAL),
    attribute("severity", "Severity", 'default="Fatal"'),
    more=ANY,
)
_RECEIPT = (attribute("receiptID", "Id", ""), attribute("receiptDate", "xs:dateTime"))

# As in Australia: documents and acknowledgements share a root, and a site's type is named by xsi:type.
SHARED_ROOT = Family(
    "shared-root",
    {
        "Market_r7.xsd": _unqualified(include("Envelope_r3.xsd", "Power_r7.xsd")),
        "Power_r7.xsd": _unqualified(
            include("Envelope_r3.xsd"),
            complex_type("PowerSite", leaf("Volts", "xs:int"), base="Site"),
            complex_type("GasSite", leaf("Pressure", "xs:decimal"), base="Site"),
        ),
        "Envelope_r3.xsd": _unqualified(
            simple("Id", minLength=1, maxLength=36),
            simple("Severity", "xs:string", "Information", "Warning", "Error", "Fatal"),
            simple("MessageStatus", "xs:string", "Accept", "Reject"),
            simple("TransactionStatus", "xs:string", "Accept", "Partial", "Reject"),
            simple("Group", "xs:string", "SITE", "METER"),
            simple("Priority", "xs:string", "High", "Low"),
            simple("Code10", length=10),
            with_attributes("Party", "xs:string", attribute("description", more="")),
            with_attributes("NMI", "Code10", attribute("checksum", "xs:int", "")),
            complex_type("Site", leaf("NMI", "NMI"), more='abstract="true"'),
            group(
                "Market",
                group(
                    "Header",
                    leaf("From", "Party"),
                    leaf("To", "Party"),
                    leaf("MessageID", "Id"),
                    leaf("MessageDate", "xs:dateTime"),
                    leaf("TransactionGroup", "Group"),
                    leaf("Priority", "Priority", OPTIONAL),
                ),
                choice(
                    group(
                        "Transactions",
                        group(
                            "Transaction",
                            choice(
                                group("TransferRequest", leaf("Site", "Site")),
                                group("TransferResponse", leaf("Site", "Site"), _EVENT),
                            ),
                            attribute("transactionID", "Id"),
                            attribute("transactionDate", "xs:dateTime"),
                            attribute("initiatingTransactionID", "Id", ""),
                            more=MANY,
                        ),
                    ),
                    group(
                        "Acknowledgements",
                        group(
                            "MessageAcknowledgement",
                            _EVENT,
                            attribute("initiatingMessageID", "Id"),
                            attribute("status", "MessageStatus"),
                            *_RECEIPT,
                            more=ANY,
                        ),
                        group(
                            "TransactionAcknowledgement",
                            _EVENT,
                            attribute("initiatingTransactionID", "Id"),
                            attribute("status", "TransactionStatus"),
                            *_RECEIPT,
                            more=ANY,
                        ),
                    ),
                ),
            ),
        ),
    },
    [
        _message(
            "SELLCO-MSG-311",
            "SELLCO",
            "WIRECO",
            f"<Transactions>{_transfer('SELLCO-TX-1', '4102000111', 230)}"
            f"{_transfer('SELLCO-TX-2', '4102000112', 400)}</Transactions>",
        )
    ],
    _message(
        "WIRECO-MSG-87",
        "WIRECO",
        "SELLCO",
        """<Acknowledgements><MessageAcknowledgement initiatingMessageID="SELLCO-MSG-311" receiptID="WIRECO-RCPT-5"
receiptDate="2019-04-02T09:14:09+10:00" status="Accept"/></Acknowledgements>""",
    ),
    sender="SELLCO",
    recipient="WIRECO",
    reference="SELLCO-MSG-311",
    kind="TransferRequest",
    account="4102000111",
    fault=(b">400<", b">high<"),
    verdict="PartialAccept",
    reply="TransferResponse",
    own_words=["SELLCO", "WIRECO", "2019"],
)


def _energy_header(number, kind, sender, recipient):
    party = '<{0}EnergyParty><Identification schemeAgencyIdentifier="9">{1}</Identification></{0}EnergyParty>'.format
    return f"""<HeaderEnergyDocument><Identification>{number}</Identification><DocumentType>{kind}</DocumentType>
<Creation>2021-11-03T07:30:54Z</Creation>{party("Sender", sender)}{party("Recipient", recipient)}</HeaderEnergyDocument>
<ProcessEnergyContext><EnergyBusinessProcess>E03</EnergyBusinessProcess></ProcessEnergyContext>"""


def _switch(number, point, start):
    return f"""<PayloadMPEvent><Identification>{number}</Identification><StartOfOccurrence>{start}</StartOfOccurrence>
<MeteringPointDomainLocation><Identification>{point}</Identification></MeteringPointDomainLocation></PayloadMPEvent>"""


def _energy_document(root, *payload):
    head = (leaf("HeaderEnergyDocument", "Header"), leaf("ProcessEnergyContext", "Context"))
    return schema(include("../generic/common.xsd"), group(root, *head, *payload), namespace=f"urn:example:{root}")


_POINT = group("MeteringPointDomainLocation", leaf("Identification", "Point"))
_ORIGINAL = leaf("OriginalBusinessDocumentReference", "Id")

# As in ebIX: a namespace for each root, over chameleon includes, and an acknowledgement that can only reject.
REJECTS_ONLY = Family(
    "rejects-only",
    {
        "generic/common.xsd": schema(
            simple("Id", maxLength=35),
            simple("Gln", pattern=r"\d+", length=13),
            simple("Point", pattern=r"\d{18}"),
            simple("Utc", "xs:dateTime", pattern=".*Z"),
            simple("Short", maxLength=80),
            simple("Agency", "xs:token", "9", "305"),
            simple("Kind", "xs:token", "294", "392", "414"),
            simple("Process", "xs:token", "E03", "E65"),
            simple("Rejected", "xs:token", ("41", "Rejected")),
            simple("Why", "xs:token", ("E10", "Metering point not identifiable"), ("E14", "Other reason"), "E17"),
            with_attributes("PartyId", "Gln", attribute("schemeAgencyIdentifier", "Agency")),
            complex_type("Party", leaf("Identification", "PartyId")),
            complex_type("Context", leaf("EnergyBusinessProcess", "Process")),
            complex_type(
                "Header",
                leaf("Identification", "Id"),
                leaf("DocumentType", "Kind"),
                leaf("Creation", "Utc"),
                leaf("SenderEnergyParty", "Party"),
                leaf("RecipientEnergyParty", "Party"),
            ),
        ),
        "document/request.xsd": _energy_document(
            "RequestChangeOfSupplier",
            group("PayloadMPEvent", leaf("Identification", "Id"), leaf("StartOfOccurrence", "Utc"), _POINT, more=MANY),
        ),
        **{
            f"document/{word.lower()}.xsd": _energy_document(
                f"{word}ChangeOfSupplier",
                group("PayloadMPEvent", leaf("Identification", "Id"), _POINT, _ORIGINAL, more=MANY),
            )
            for word in ("Confirm", "Reject")
        },
        "document/acknowledgement.xsd": _energy_document(
            "Acknowledgement",
            group(
                "PayloadResponseEvent",
                leaf("StatusType", "Rejected"),
                leaf("ResponseReasonType", "Why"),
                leaf("ReasonText", "Short", OPTIONAL),
                leaf("OriginalBusinessMessage", "Id"),
                leaf("OriginalBusinessDocument", "Id", OPTIONAL),
                more=MANY,
            ),
        ),
    },
    [
        f"""<RequestChangeOfSupplier xmlns="urn:example:RequestChangeOfSupplier">
{_energy_header("MSG-20211103-1", "392", "5790000000011", "5790000000028")}
{_switch("EV-1", "571313100000000017", "2021-12-01T23:00:00Z")}\
{_switch("EV-2", "571313100000000024", "2021-12-02T23:00:00Z")}
</RequestChangeOfSupplier>""".encode()
    ],
    f"""<Acknowledgement xmlns="urn:example:Acknowledgement">\
{_energy_header("ACK-771", "294", "5790000000028", "5790000000011")}
<PayloadResponseEvent><StatusType>41</StatusType><ResponseReasonType>E10</ResponseReasonType>\
<ReasonText>Ukendt punkt</ReasonText>
<OriginalBusinessMessage>MSG-20211103-1</OriginalBusinessMessage><OriginalBusinessDocument>EV-2</OriginalBusinessDocument>
</PayloadResponseEvent></Acknowledgement>""".encode(),
    sender="5790000000011",
    recipient="5790000000028",
    reference="MSG-20211103-1",
    kind="RequestChangeOfSupplier",
    account="571313100000000017",
    fault=(b"2021-12-02T23:00:00Z", b"2021-12-03T00:00:00+01:00"),
    verdict="DocReject",
    reply="ConfirmChangeOfSupplier",
    sends_accept=False,
    own_words=["ACK-771", "2021", "579", "E10", "Ukendt", "EV-2"],
)


def _gas_head(number, kind, sender, recipient):
    party = '<{0}_MarketParticipant.identification codingScheme="305">{1}</{0}_MarketParticipant.identification>'
    party += "<{0}_MarketParticipant.marketRole.code>{2}</{0}_MarketParticipant.marketRole.code>"
    return f"""<identification>{number}</identification><version>1</version><type>{kind}</type>
<creationDateTime>2022-02-07T11:02:00Z</creationDateTime>\
{party.format("issuer", *sender)}{party.format("recipient", *recipient)}"""


def _gas_document(root, *body):
    head = [leaf("identification", "c:Id"), leaf("version", "c:Version"), leaf("type", "c:Kind")]
    head += [leaf("creationDateTime", "c:Utc")]
    for side in ("issuer", "recipient"):
        head += [leaf(f"{side}_MarketParticipant.identification", "c:Party")]
        head += [leaf(f"{side}_MarketParticipant.marketRole.code", "c:Role")]
    imported = '<xs:import namespace="urn:example:codes" schemaLocation="https://127.0.0.1/schemas/codes.xsd"/>'
    return schema(
        imported, group(root, *head, *body), namespace=f"urn:example:{root}", more='xmlns:c="urn:example:codes"'
    )


_SHIPPER, _OPERATOR = ("21X-SHIPPER----A", "ZSH"), ("21X-OPERATOR---B", "ZSO")
_REASONS = [("01G", "Processed and accepted"), ("04G", "Received after the deadline"), ("40G", "Syntactical error")]
_REASONS += [(f"{number}G", "Unknown contract") for number in range(50, 60)]

# As in Edig@s: a new version of a document keeps its id, and the status is one of a long list of reasons.
VERSIONED = Family(
    "versioned",
    {
        "codes.xsd": schema(
            simple("Id", maxLength=14),
            simple("Version", "xs:integer", minInclusive=1, totalDigits=3),
            simple("Kind", "xs:token", "01G", "294"),
            simple("Role", "xs:token", "ZSH", "ZSO"),
            simple("Scheme", "xs:token", "305", "ZSO"),
            simple("Utc", "xs:dateTime", pattern=".*Z"),
            simple("Code16", minLength=1, maxLength=16),
            simple("Reason", "xs:token", *_REASONS),
            simple("Text", maxLength=512),
            with_attributes("Party", "Code16", attribute("codingScheme", "Scheme")),
            namespace="urn:example:codes",
        ),
        "nomination.xsd": _gas_document(
            "Nomination_Document",
            leaf("validityPeriod"),
            group("Account", leaf("identification", "c:Code16"), leaf("quantity.amount", "xs:decimal"), more=MANY),
        ),
        "acknowledgement.xsd": _gas_document(
            "Acknowledgement_Document",
            leaf("receiving_Document.identification", "c:Id", OPTIONAL),
            leaf("receiving_Document.version", "c:Version", OPTIONAL),
            leaf("receiving_Document.type", "c:Kind", OPTIONAL),
            leaf("receiving_Document.creationDateTime", "c:Utc", OPTIONAL),
            group("Reason", leaf("code", "c:Reason"), leaf("text", "c:Text", OPTIONAL), more=MANY),
        ),
    },
    [
        f"""<Nomination_Document xmlns="urn:example:Nomination_Document">\
{_gas_head("NOM20220208", "01G", _SHIPPER, _OPERATOR)}
<validityPeriod>2022-02-08T05:00Z/2022-02-09T05:00Z</validityPeriod>
<Account><identification>GSPOOL1</identification><quantity.amount>1200</quantity.amount></Account>
<Account><identification>GSPOOL2</identification><quantity.amount>75</quantity.amount></Account>
</Nomination_Document>""".encode()
    ],
    f"""<Acknowledgement_Document xmlns="urn:example:Acknowledgement_Document">\
{_gas_head("ACK4471", "294", _OPERATOR, _SHIPPER)}
<receiving_Document.identification>NOM20220208</receiving_Document.identification>
<receiving_Document.version>1</receiving_Document.version><receiving_Document.type>01G</receiving_Document.type>
<receiving_Document.creationDateTime>2022-02-07T11:02:00Z</receiving_Document.creationDateTime>
<Reason><code>01G</code></Reason></Acknowledgement_Document>""".encode(),
    sender=_SHIPPER[0],
    recipient=_OPERATOR[0],
    reference="NOM20220208/1",
    kind="Account",
    account="GSPOOL1",
    fault=(b">75<", b">lots<"),
    verdict="DocReject",
    own_words=["ACK4471", "2022", "21X"],
)


def _step(root, step, body):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<{root} xmlns="urn:example:cambio"><Cabecera><EmpresaEmisora>0417</EmpresaEmisora><EmpresaDestino>0533</EmpresaDestino>
<CodigoDePaso>{step}</CodigoDePaso><CodigoDeSolicitud>202300000417</CodigoDeSolicitud>
<FechaSolicitud>2023-05-09T12:59:47</FechaSolicitud><CUPS>ES0533000000000001JN</CUPS></Cabecera>{body}</{root}>""".encode()


_STEPS = {
    "MensajeAlta": group("Alta", leaf("Potencia", "xs:int"), group("Contacto", leaf("Telefono"), more=ANY)),
    "MensajeAceptacionAlta": group("Aceptacion", leaf("FechaPrevista", "xs:date")),
    "MensajeRechazo": group("Rechazo", leaf("CodigoMotivo", "Motivo"), more=MANY),
    "MensajeAnulacion": "",
}

# As in Spain: many roots that are each one transaction, ids of four digits, and no acknowledgement.
MANY_ROOTS = Family(
    "many-roots",
    {
        "Tipos.xsd": schema(
            simple("Empresa", pattern="[0-9]*", length=4),
            simple("Paso", "xs:string", "01", "02", "04", "08"),
            simple("Motivo", "xs:string", "01", "99"),
            simple("Solicitud", pattern="[0-9]{12}"),
            simple("Cups", pattern="ES[0-9]{16}[A-Z]{2}"),
            complex_type(
                "Cabecera",
                leaf("EmpresaEmisora", "Empresa"),
                leaf("EmpresaDestino", "Empresa"),
                leaf("CodigoDePaso", "Paso"),
                leaf("CodigoDeSolicitud", "Solicitud"),
                leaf("FechaSolicitud", "xs:dateTime"),
                leaf("CUPS", "Cups"),
            ),
            namespace="urn:example:cambio",
        ),
        **{
            f"{root}.xsd": schema(
                include("Tipos.xsd"), group(root, leaf("Cabecera", "Cabecera"), body), namespace="urn:example:cambio"
            )
            for root, body in _STEPS.items()
        },
        "Servicio.xsd": schema(include("NoExiste.xsd"), leaf("consulta"), namespace="urn:example:servicio"),
    },
    [
        _step("MensajeAlta", "01", "<Alta><Potencia>4400</Potencia></Alta>"),
        _step("MensajeAnulacion", "08", ""),
    ],
    None,
    sender="0417",
    recipient="0533",
    reference="202300000417/01",
    kind="MensajeAlta",
    account="ES0533000000000001JN",
    fault=(b">4400<", b">mucha<"),
    verdict="DocReject",
    reply="MensajeAceptacionAlta",
)
