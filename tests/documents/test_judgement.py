import codecs
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading, validation, xml_stream
from ebthub.documents.acknowledgement import Author
from ebthub.documents.schema_set import bundled
from ebthub.documents.xml_stream import Unreadable
from tests.support.documents import Answer, bad_enrolment, document, enrolment, line_of

ENCODINGS = [
    ("UTF-8", "utf-8", b""),
    ("utf-8", "utf-8", codecs.BOM_UTF8),
    ("utf8", "utf-8", b""),
    ("UTF-16", "utf-16-le", codecs.BOM_UTF16_LE),
    ("UTF-16", "utf-16-be", codecs.BOM_UTF16_BE),
    ("UTF-16LE", "utf-16-le", b""),
    ("ISO-8859-1", "latin-1", b""),
    ("Windows-1252", "cp1252", b""),
]


def check(content, **limits):
    found = reading.read(io.BytesIO(content), [bundled()], Limits(**limits))
    judged, written = judgement.judge(found, io.BytesIO), io.BytesIO()
    acknowledgement.write(found, judged, Author("HUB"), "FA-1", 0, written)
    return Answer(written.getvalue()), judged.forward and judged.forward.getvalue()


def saved_as(content, label, codec, mark, line_end="\n"):
    return mark + content.decode().replace("UTF-8", label).replace("\n", line_end).encode(codec)


def test_a_valid_document_goes_on_byte_for_byte():
    content = document(reference="D-A")
    answer, forwarded = check(content)
    assert (answer.status, answer.original, forwarded) == ("Accept", "D-A", content)


def test_a_rejection_names_transaction_line_element_and_cause():
    content = document(enrolment("T-1"), bad_enrolment("T-2"))
    answer, _ = check(content)
    assert (answer.status, answer.transactions) == ("PartialAccept", {"T-1": "Accept", "T-2": "Reject"})
    assert answer.reasons == [(line_of(content, b"2026-02-30"), 'EffectiveDate: "2026-02-30" is not a date')]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("K1A 0A1", "12345", 'PostalCode: "12345" is not a Canadian postal code such as K1A 0A1'),
        ("DistributorBillReady", "Cash", 'EnrollRequest/@BillingMethod: "Cash" is not one of DistributorRateReady, '),
        (' BillingMethod="DistributorBillReady"', "", "EnrollRequest: the attribute BillingMethod is missing"),
        ("<EffectiveDate>2026-02-01</EffectiveDate>", "", "EnrollRequest: EffectiveDate is missing"),
        ("<PostalCode>K1A 0A1</PostalCode>", "", "EffectiveDate: it does not belong here; expected PostalCode"),
        ("Sample Consumer", "", "ConsumerName: it is empty"),
        ("Sample Consumer", "x" * 201, "ConsumerName: the text is longer than 200 characters"),
        ("Sample Consumer", "a<b/>", "ConsumerName: it may hold only text, not elements"),
        ("<AccountNumber>", "stray<AccountNumber>", "EnrollRequest: it may hold only elements, not text"),
        ("<AccountNumber>", '<AccountNumber xmlns="">', "AccountNumber: it is in the wrong XML namespace"),
        ("<AccountNumber>", '<AccountNumber x="1">', "AccountNumber/@x: there is no such attribute"),
        ("EnrollRequest", "EnrolRequest", "EnrolRequest: it does not belong here; expected EnrollRequest, "),
    ],
)
def test_causes_are_in_plain_words(old, new, words):
    answer, _ = check(document(enrolment("T-1"), enrolment("T-2").replace(old, new), enrolment("T-3")))
    assert answer.transactions == {"T-1": "Accept", "T-2": "Reject", "T-3": "Accept"}
    assert answer.reasons[0][1].startswith(words)


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        (b"2026-01-15T09:30:00-05:00", b"yesterday", "InvalidDocument"),
        (b'"Retailer"', b'"Pirate"', "InvalidDocument"),
        (b"ER-2000-0001", b"E" * 300, "InvalidDocument"),
        (b"DocumentReferenceNumber", b"Reference", "InvalidDocument"),
        (b"</PIPEDocument>", b"<Extra/></PIPEDocument>", "InvalidDocument"),
        (b"</PIPTransaction>", b"</PIPTransaction>stray", "InvalidDocument"),
        (b"2026-02-01", b"2026-02-30", "NoValidTransaction"),
        (b"pipe:1", b"pipe:9", "UnknownSchema"),
        (b'Version="1.0">', b'Version="2.0">', "UnknownSchema"),
        (b"PIPEDocument", b"Invoice", "UnknownSchema"),
    ],
)
def test_what_spoils_the_whole_document(old, new, code):
    answer, forwarded = check(document().replace(old, new))
    assert (answer.status, answer.codes[0], forwarded) == ("DocReject", code, None)


def test_a_transaction_before_the_directory_is_the_envelopes_fault():
    content = document(enrolment("T-2")).replace(b"<MarketParticipantD", enrolment().encode() + b"<MarketParticipantD")
    assert check(content)[0].codes == ["InvalidDocument"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS, ids=lambda each: each[0] + str(len(each[2])))
def test_accents_and_line_ends_survive_a_partial_accept(encoding, line_end):
    good, bad = enrolment("T-é", name="Hélène Côté"), enrolment("T-2", date="février")
    clean = document(good, bad, reference="D-1")
    answer, forwarded = check(saved_as(clean, *encoding, line_end))
    assert answer.transactions == {"T-é": "Accept", "T-2": "Reject"}
    assert answer.reasons == [(line_of(clean, "février".encode()), 'EffectiveDate: "février" is not a date')]
    assert forwarded == saved_as(document(good, "", reference="D-1"), *encoding, line_end)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(
                [enrolment(name="é > è"), bad_enrolment(), "<PIPTransaction/>", '<PIPTransaction a="/>"/>']
            ),
            st.sampled_from(["", "\r\n", " ", "<!-- </PIPTransaction> é -->", "<?note <PIPTransaction>?>", "&#32;"]),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from(ENCODINGS),
    st.booleans(),
)
def test_removal_takes_out_the_bad_transactions_and_no_other_byte(parts, encoding, tight):
    def written(keep):
        content = document("".join((each if keep(each) else "") + gap for each, gap in parts) + " ", reference="D-1")
        return saved_as(content.replace(b" \n</PIPEDocument>", b"</PIPEDocument>") if tight else content, *encoding)

    good = [each for each, _ in parts if "é" in each]
    answer, forwarded = check(written(lambda _: True))
    assert answer.status == ("DocReject" if not good else "Accept" if len(good) == len(parts) else "PartialAccept")
    assert forwarded == (written(lambda each: "é" in each) if good else None)


def test_lines_are_exact_far_into_a_large_document():
    content = document(*[enrolment(f"T-{n}") for n in range(9000)], enrolment("LAST").replace("Postal", "Post"))
    answer, _ = check(content)
    assert answer.reasons[0][0] == line_of(content, b"<PostCode>") > 65535
    assert len(answer.transactions) == 9001


def test_past_the_most_errors_the_document_is_rejected_whole(monkeypatch):
    monkeypatch.setattr(validation, "MOST_ERRORS", 5)
    answer, _ = check(document(enrolment(), *[bad_enrolment(f"B-{n}") for n in range(6)]))
    assert (answer.status, answer.reasons[0][1]) == ("DocReject", "it has more than 5 errors")


def test_markup_in_a_reference_stays_text():
    reference = '"/><Injected a="&'
    assert check(document(reference=reference))[0].original == reference


def test_a_bare_doctype_and_a_schema_location_are_harmless(tmp_path):
    trap = tmp_path / "trap"
    trap.write_text("neither a DTD nor a schema")
    hint = f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="urn:ebthub:pipe:1 {trap}"'
    opening = f'<!DOCTYPE PIPEDocument SYSTEM "{trap}"><PIPEDocument {hint} '
    assert check(document().replace(b"<PIPEDocument ", opening.encode()))[0].status == "Accept"


def with_doctype(declarations):
    return document().replace(b"<PIPEDocument ", b"<!DOCTYPE d [" + declarations + b"]><PIPEDocument ")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (document()[:-30], "ends too soon"),
        (b"\n" + document(), "very first thing"),
        (document().replace(b"Sample", b"A & B"), r"line 15, .*write & as &amp;"),
        (document().replace(b"Sample", b"C\xf4t\xe9"), "line 15, .*not UTF-8"),
        (document().decode().encode("utf-16"), "says UTF-8, but the file is saved as UTF-16"),
        (document().replace(b"UTF-8", b"UTF-16"), "says UTF-16, but the file is saved in another"),
        (codecs.BOM_UTF8 + document().replace(b"UTF-8", b"ISO-8859-1"), "saved as UTF-8"),
        (document().replace(b"UTF-8", b"Klingon"), "encoding Klingon is not supported"),
        (document().replace(b"UTF-8", b"Shift_JIS"), "not supported"),
        (with_doctype(b'<!ENTITY a "aa"><!ENTITY b "&a;&a;">'), "entities"),
        (with_doctype(b'<!ENTITY a SYSTEM "secret.txt">'), "entities"),
        (with_doctype(b'<!ATTLIST PIPEDocument Version CDATA "1.0">'), "DTD declarations"),
        (document("<a>" * 100_000), "nest past the limit of 64"),
        (document(enrolment(name="x" * 9_000_000)), "past the limit of 8 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_says_why_and_quotes_nothing(content, cause):
    with pytest.raises(Unreadable, match=cause) as raised:
        check(content)
    assert "Consumer" not in str(raised.value)


def test_the_number_of_transactions_is_limited():
    with pytest.raises(Unreadable, match="limit of 2 transactions"):
        check(document(*[enrolment()] * 3), transactions=2)


def test_a_long_comment_is_read_in_growing_chunks():
    """With chunks of one size, expat would read the comment again a hundred times."""
    sizes, content = [], b"<a><!--" + b"x" * 100 * xml_stream.CHUNK + b"--></a>"
    xml_stream.parse(io.BytesIO(content), lambda _parser: None, sizes.append)
    assert sum(sizes) == len(content) and len(sizes) < 15
