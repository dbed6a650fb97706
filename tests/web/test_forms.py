import base64
import binascii

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ebthub.web.allowances import Allowances
from ebthub.web.forms import FormReader, Part
from ebthub.web.messages import Refusal
from tests.support.wire import CONTENT_TYPE, form

awkward = st.lists(st.sampled_from([b"\r", b"\n", b"-", b"--EBTpar", b"\0", b"x", b"\r\n\r\n"]), max_size=12).map(
    b"".join
)


def read(body, size=10**6, content_type=CONTENT_TYPE):
    reader, fields = FormReader(content_type), []
    for start in [*range(0, len(body), size), len(body)]:
        for event in reader.feed(body[start : start + size]):
            if isinstance(event, Part):
                fields.append((event.name, b""))
            elif event:
                fields[-1] = (fields[-1][0], fields[-1][1] + event)
    return fields


@given(
    st.lists(st.tuples(st.sampled_from(["a", "user_id"]), awkward | st.binary(max_size=40)), min_size=1, max_size=4),
    st.sampled_from([b"\r\n", b"\n"]),
    st.integers(1, 60),
)
def test_every_byte_comes_back_however_the_form_is_framed_and_cut(fields, end, size):
    assert read(form(fields, end), size) == fields


@given(st.sampled_from([b"\r\n", b"\n"]), st.integers(0, 60))
def test_a_form_cut_short_is_refused(end, length):
    with pytest.raises(Refusal):
        read(form({"a": "value"}, end)[:length])


@given(st.sampled_from([b"\r\n", b"\n"]), st.integers(0, 120), st.binary(max_size=4))
def test_damage_gives_fields_or_a_400(end, place, noise):
    body = form({"a": "one", "b": "two"}, end)
    try:
        assert len(read(body[:place] + noise + body[place + 1 :], 7)) <= 2
    except Refusal as refusal:
        assert refusal.status == 400


def test_the_standards_own_habits():
    body = b"preamble\r\n" + form({"Sender": "1"}).replace(b'"', "\u201d".encode())
    assert read(body, content_type="Multipart/Form-Data; boundary=EBTpart; ") == [("sender", b"1")]


def test_a_nested_multipart_is_kept_as_it_is():
    inner = b"--in\r\nContent-Type: application/pgp-encrypted\r\n\r\nVersion: 1\r\n--in--"
    body = form({"a": inner}).replace(b'"a"', b'"a"\r\nContent-Type: multipart/encrypted; boundary=in')
    assert read(body) == [("a", inner)]


def test_an_allowance_refills_with_time():
    now = [0]
    allowances = Allowances(3, 60, lambda: now[0])
    for _ in range(3):
        assert allowances.wait("one") == 0
        allowances.spend("one")
    assert (allowances.wait("one"), allowances.wait("other")) == (20, 0)
    now[0] = 20
    assert allowances.wait("one") == 0


@pytest.mark.parametrize("encoding", ["utf-8", "iso-8859-1", "cp1252"])
def test_a_file_name_in_any_code_page(encoding):
    body = form({"a": "x"}).replace(b'"a"', '"a"; filename="relevé à.pgp"'.encode(encoding))
    assert next(FormReader(CONTENT_TYPE).feed(body)) == Part("a", "relevé à.pgp", "")


@given(st.binary(max_size=300), st.integers(1, 60))
def test_a_transfer_encoding_is_taken_off(content, size):
    for name, encoded in [
        (b"base64", base64.encodebytes(content)),
        (b"BASE64", base64.b64encode(content).rstrip(b"=")),
        (b"quoted-printable", binascii.b2a_qp(content, istext=False)),
        (b"binary", content),
    ]:
        body = form({"a": encoded, "b": "QQ=="}).replace(b'"a"', b'"a"\r\nContent-Transfer-Encoding: ' + name)
        assert read(body, size) == [("a", content), ("b", b"QQ==")]


def test_a_part_that_only_claims_to_be_base64():
    def claiming(content):
        return form({"a": content}).replace(b'"a"', b'"a"\r\nContent-Transfer-Encoding: base64')

    assert read(claiming(b"-----BEGIN PGP MESSAGE-----"), 3) == [("a", b"-----BEGIN PGP MESSAGE-----")]
    with pytest.raises(Refusal, match="field a is not the base64"):
        read(claiming(b"A" * 100 + b"!?"))


@pytest.mark.parametrize("size", [1, 1000])
def test_habits_of_windows_and_of_hand_written_code(size):
    body = form({"a": "1", "b": "2"})
    for odd in (
        b"\xef\xbb\xbf" + body,
        body.replace(b'"', b"'"),
        body.replace(b'"', b""),
        body.replace(b'"', b"\x94"),
        body[:-2],
    ):
        assert read(odd, size) == [("a", b"1"), ("b", b"2")]


@pytest.mark.parametrize("boundary", ["===1700000000===", "----=_Part_0_1.2", "a/b:c?(d),'e'", "two words"])
@pytest.mark.parametrize("spelt", ["boundary={}", "Boundary = {} ; charset=UTF-8", 'charset=UTF-8;boundary="{}"; '])
def test_a_boundary_is_read_with_or_without_the_quotes_that_it_needs(boundary, spelt):
    body = form({"a": "1"}).replace(b"EBTpart", boundary.encode())
    assert read(body, content_type=f"multipart/form-data; {spelt.format(boundary)}") == [("a", b"1")]
