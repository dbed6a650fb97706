import base64
import codecs
import gzip
import io
import quopri

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyx12.x12file import X12Reader

from ebthub.markets.naesb.files import flat_files
from ebthub.markets.naesb.transport import reports
from ebthub.markets.naesb.x12 import answers, envelopes
from ebthub.pgp import mime
from tests.markets.naesb.files import DICTIONARY, interchange, their_ta1
from tests.markets.naesb.partner import report
from tests.support.commands import ebthub


def check(tmp_path, content, *options, code=0, name="file"):
    (tmp_path / name).write_bytes(content)
    return ebthub("check", tmp_path / name, *options, code=code)


def independently_read(written):
    """By pyx12, which checks the envelopes' counts and control numbers itself."""
    reader, segments = X12Reader(io.StringIO(written)), []
    for segment in reader:
        assert reader.pop_errors() == []
        segments.append(segment.format("", "*", ">"))
    reader.cleanup()
    assert reader.pop_errors() == []
    return segments


def verdicts(written):
    return [segment for segment in independently_read(written) if segment.startswith(("AK5", "AK9"))]


@pytest.mark.parametrize(
    "saved",
    [
        lambda data: data,
        lambda data: codecs.BOM_UTF8 + data + b"\r\n\x1a",
        lambda data: data.replace(b"~", b"~\r\n"),
        lambda data: data.replace(b"~", b"\n"),
        lambda data: data[:-1],
        lambda data: data.replace(b"*", b"|").replace(b"~", b"\x1c"),
        *(
            lambda data, width=width: b"\r\n".join(data[at : at + width] for at in range(0, len(data), width))
            for width in (80, 105, 7)
        ),
        lambda data: data.replace(b"SAMPLE", "CÔTÉ".encode("cp1252")),
        lambda data: data.replace(b"      *14*", b"        *14*"),
        lambda data: data.replace(b"~GS", b"~ISB*A~ISE*260115*0930~GS"),
        lambda data: their_ta1(1, beside=data),
        lambda data: their_ta1(1).replace(b"IEA*0", b"IEA*1") + data,
        lambda data: their_ta1(1)[:-1] + b"\r\n" + data,
        lambda data: data + b"~\r\n\x04\xff",
        lambda data: data.replace(b"~", b"  \r\n"),
        lambda data: data.replace(b"*7*X", b"*7  *X").replace(b"SE*4*", b"SE*4* "),
        lambda data: data.replace(b"N1*8R*SAMPLE CONSUMER", b"BIN*8*a~SE*1~b"),
        lambda data: data.replace(b"*U*00401*", b"*^*00501*").replace(b"004010", b"005010X1"),
    ],
)
def test_x12_as_it_is_really_saved(tmp_path, saved):
    assert verdicts(check(tmp_path, saved(interchange())).stdout) == ["AK5*A", "AK5*A", "AK9*A*2*2*2"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (interchange() + b"END OF FILE", "what follows the IEA of interchange 1"),
        (interchange().lower(), "lower case"),
        (interchange().decode().encode("cp037"), "EBCDIC"),
        (interchange().decode().encode("utf-16-be"), "UTF-16"),
        (gzip.compress(interchange()), "compressed"),
        *((interchange().replace(each, "§".encode()), "several bytes") for each in (b"~", b"*", b">")),
        (interchange().replace(b">", b""), "component separator"),
        (interchange().replace(b"~ST*814*0001", b"~S3S*1~ST*814*0001"), "(S3S) is outside any transaction set"),
        (their_ta1(1, "Q"), "not A, E or R"),
        (b"\r\n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_x12_that_cannot_be_read_is_refused_for_its_true_cause(tmp_path, content, cause):
    assert cause in check(tmp_path, content, "--as", "x12", code=1).stderr


def test_a_ta1_goes_on_though_the_group_beside_it_is_rejected():
    data = their_ta1(1, control=7, beside=interchange().replace(b"GE*2", b"GE*3"))
    found = envelopes.read(data)
    assert answers.verdict(found) == "PartialAccept"
    assert b"".join(answers.accepted_part(data, found)).endswith(b">~TA1*000000001*260115*0930*R*006~IEA*0*000000007~")


def test_a_997_mirrors_what_it_answers(tmp_path):
    written = check(
        tmp_path, interchange().replace(b"*", b"|").replace(b"|T|>", b"|P|:") + interchange(control=8)
    ).stdout
    first = written[: written.index("IEA")].split("~")
    isa = first[0].split("|")
    assert (len(first[0]), isa[5:9], isa[15:]) == (105, ["14", "222222222      ", "01", "111111111      "], ["P", ":"])
    assert first[1].startswith("GS|FA|GS-TWO|GS-ONE|") and "AK1*GE*8~" in written


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (b"SE*4*0002", b"SE*5*0002", ["AK5*A", "AK5*R*4", "AK9*P*2*2*1"]),
        (b"SE*4*0002", b"SE*4*0003", ["AK5*A", "AK5*R*3", "AK9*P*2*2*1"]),
        (b"SE*4*0001~", b"", ["AK5*R*2", "AK5*A", "AK9*P*2*2*1"]),
        (b"*0002", b"*0001", ["AK5*A", "AK5*R*23", "AK9*P*2*2*1"]),
        (b"*0002", b"*2", ["AK5*A", "AK5*R*7", "AK9*P*2*2*1"]),
        (b"ST*814", b"ST*", ["AK5*R*6", "AK5*R*6", "AK9*R*2*2*0"]),
        (b"GE*2*7", b"GE*3*7", ["AK9*R*3*2*0*5"]),
        (b"GE*2*7", b"GE*2*8", ["AK9*R*2*2*0*4"]),
        (b"GE*2*7~", b"", ["AK9*R*2*2*0*3"]),
        (b"IEA*1", b"IEA*2", ["AK9*R*2*2*0"]),
    ],
)
def test_each_envelope_fault_has_its_code(tmp_path, old, new, expected):
    result = check(tmp_path, interchange().replace(old, new), code=1)
    assert (verdicts(result.stdout), bool(result.stderr)) == (expected, True)


def test_what_goes_on_of_a_partly_good_file_is_itself_sound():
    data = interchange().replace(b"SE*4*0001", b"SE*9*0001")
    kept = independently_read(b"".join(answers.accepted_part(data, envelopes.read(data))).decode())
    assert [segment for segment in kept if segment[:2] in ("ST", "GE")] == ["ST*814*0002", "GE*1*7"]


@given(st.integers(1, len(interchange()) - 2))
def test_no_truncated_file_is_accepted(length):
    try:
        assert answers.verdict(envelopes.read(interchange()[:length])) == "DocReject"
    except envelopes.NotX12 as error:
        assert "ISA" in str(error)


def test_an_id_too_wide_for_the_997s_own_isa_is_refused(tmp_path):
    assert "ISA06 of interchange 1 is longer than 15" in check(tmp_path, interchange(sender="1" * 16), code=1).stderr


def test_a_997_earns_none_and_utf_16_is_named(tmp_path):
    answer = check(tmp_path, interchange()).stdout_bytes
    assert "earns no 997" in check(tmp_path, answer).stdout
    assert "UTF-16" in check(tmp_path, interchange().decode().encode("utf-16"), code=1).stderr


FLAT = b'AcctNo,Name,Start,Amount,At\r\n0012,"Sample, A",20260201,-1.50,20260201 09:30\r\n0013,,20260202,2,\r\n'


@pytest.fixture
def dictionary(tmp_path):
    (tmp_path / "dictionary.toml").write_text(DICTIONARY)
    return "--dictionary", tmp_path / "dictionary.toml"


@pytest.mark.parametrize(
    "content",
    [FLAT, codecs.BOM_UTF8 + FLAT, FLAT + b",,,,\r\n\r\n", FLAT.rstrip(), FLAT.replace(b"AcctNo", b'"ACCTNO"')],
)
def test_a_flat_file_as_excel_saves_it(tmp_path, dictionary, content):
    assert check(tmp_path, content, *dictionary).stdout == "Accepted.\n"


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        (b"\r\n", b"\n", "row 1: records must end in CRLF"),
        (b",", b";", "row 1: data elements must be separated by commas"),
        (b"Name", b"Nom", "row 1, column 2: the abbreviation is not in the data dictionary"),
        (b"Name", b"Total", "row 1, column 2: an element of Invoice among those of Enrollment"),
        (b"Name", b"Start", "column 3: the abbreviation is empty, repeated"),
        (b"0012", b"12", "row 2, column 1 (AcctNo): it must have 4 characters; were leading zeros dropped?"),
        (b"0012", b"", "row 2, column 1 (AcctNo): it is required"),
        (b"20260202", b"2026-02-02", "row 3, column 3 (Start): it must be a date"),
        (b"20260202", b"20260230", "row 3, column 3 (Start): it must be a date"),
        (b"-1.50", b"1.50-", "column 4 (Amount): it must be a number"),
        (b" 09:30", b"  09:30", "column 5 (At): it must be a date and time"),
        (b'"Sample, A"', b"Sample, A", "row 2: it has 6 data elements, and the header has 5"),
        (b"Sample, A", b'Sample ""A""', "it holds a double quote"),
        (b"Sample, A", b"Sample\nA", "row 2: records must end in CRLF"),
        (b"Sample", b"S\xe9", "column 2 (Name): it holds a character that is not printable ASCII"),
        (b"Sample", b"x" * 256, "it is over 256 characters"),
        (b"0013,,", b"0013, ,", "row 3, column 2 (Name): an empty element must have no spaces"),
        (b"0013,,20260202,2,", b"AcctNo,Name,Start,Amount,At", "row 3: a second header"),
    ],
)
def test_each_flat_file_rule_gives_row_and_column_and_no_value(tmp_path, dictionary, old, new, error):
    told = check(tmp_path, FLAT.replace(old, new), *dictionary, code=1).stderr
    assert error in told and "Sample" not in told


def test_without_a_dictionary_the_verdict_says_so(tmp_path):
    assert "were not checked" in check(tmp_path, FLAT).stdout
    assert "not recognised" in check(tmp_path, b"Dear hub\r\n", code=1).stderr
    assert list(flat_files.errors(io.BytesIO(b""), None)) == ["row 1: the file is empty"]


@pytest.mark.parametrize(
    ("zone", "offset"),
    [
        *(("", None), ("-05", -300), ("Z", 0), (".123 -6", -360), ("-05*time-c-qualifier=-06", -300)),
        *((f"*time-c-qualifier={name}", offset) for name, offset in (("-0500", -300), ("+05:30", 330), ("cst", -360))),
        ("*time-c-qualifier=local", None),
    ],
)
def test_a_receipt_with_no_blank_lines_and_any_zone(zone, offset):
    body = f"--X\nContent-type: text/plain\ntime-c=20260101120000{zone}*\n"
    body += "REQUEST-STATUS= WEDM100: Not\r\n agreed *\ntrans-id=1*trans-id=2*\n--X--"
    fields = reports.fields_of(body.encode())
    assert (fields["request-status"], fields["trans-id"]) == ("WEDM100: Not agreed", "1")
    found = reports.moment_of(fields).utcoffset()
    assert (None if found is None else found.total_seconds() / 60) == offset


def test_a_receipt_reads_the_same_wherever_a_line_breaks():
    body = report("EEDM106:Invalid to", **{"resp-trans-id": 5})
    expected = reports.fields_of(body)
    assert len(expected) == 5
    for at in range(body.index(b"time-c"), body.rindex(b"*") + 1):
        assert reports.fields_of(body[:at] + b"\r\n" + body[at:]) == expected


FIELDS = b"request-status=WEDM100:A & B*\r\ntrans-id=7*\r\n"


@pytest.mark.parametrize(
    "body",
    [
        b"<html><b>request-status</b>=WEDM100:A &amp; B&#42;<br>trans-id = <i>7</i>*</html>",
        b"<html><!-- " + FIELDS + b" -->&#" + b"9" * 5000,
        b"--R\r\nContent-Type: text/plain\r\nContent-Transfer-Encoding: BASE64\r\n\r\n" + base64.encodebytes(FIELDS),
        b"--R\nContent-Transfer-Encoding: quoted-printable\n\n" + quopri.encodestring(FIELDS).replace(b"ue", b"u=\ne"),
    ],
    ids=range(4),
)
def test_a_receipt_in_html_alone_or_with_a_transfer_encoding(body):
    assert reports.fields_of(body) == {"request-status": "WEDM100:A & B", "trans-id": "7"}


MESSAGE = b"\x85\x01=\x00\n\r"
CONTROL = b"--B\nContent-Description: version\nContent-Type: application/pgp-encrypted\n\nVersion: 1\n"
DATA = b"Content-Type: application/octet-stream\n"


@pytest.mark.parametrize(
    "wrapped",
    [
        CONTROL + b"--B\n" + DATA + b"\n" + MESSAGE + b"\n--B--\n",
        b"Content-Type: multipart/encrypted;\n boundary=B\n\nPreamble\n" + CONTROL + b"--B\n\n" + MESSAGE + b"\n--B--",
        CONTROL + b"--B\nContent-Transfer-Encoding: quoted-printable\n\n=85=01=3D=\n=00=0A=0D\n--B--",
        b"--B\n" + DATA + b"\n" + MESSAGE + b"\n--B--",
        b"--B\nContent-Type: application/pgp-encrypted\n\n" + MESSAGE + b"\n--B--",
        DATA + b"Content-Transfer-Encoding: base64\n\n" + base64.encodebytes(MESSAGE),
        MESSAGE,
    ],
    ids=range(7),
)
def test_pgp_mime_as_gateways_write_it(wrapped):
    assert mime.unwrapped(io.BytesIO(wrapped), io.BytesIO).read() == MESSAGE


@pytest.mark.parametrize("boundary", ["=--", "----------ABC1"])
@pytest.mark.parametrize("gap", ["\r\n", ""])
def test_pgp_mime_is_unwrapped_whatever_its_boundary(boundary, gap):
    message = b"-----BEGIN PGP MESSAGE-----\r\nVersion: 1\r\n\r\nabc\r\n-----END PGP MESSAGE-----\r\n"
    head = f"--{boundary}\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n"
    head += f"--{boundary}\r\nContent-Type: application/octet-stream\r\n{gap}"
    assert (
        mime.unwrapped(io.BytesIO(head.encode() + message + f"\r\n--{boundary}--".encode()), io.BytesIO).read()
        == message
    )
