import codecs
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ebthub.markets.rgma import acknowledgements, records
from ebthub.markets.rgma.acknowledgements import Code
from tests.markets.rgma.user_files import code_of, records_of, user_file
from tests.support.commands import ebthub

CLEAN = user_file(file_id="00000042")


def check(tmp_path, content, *further, code=0):
    (tmp_path / "file").write_bytes(content)
    return ebthub("check", tmp_path / "file", *further, code=code)


def test_an_acknowledgement_mirrors_the_header():
    header = records.read(io.BytesIO(CLEAN)).header
    assert acknowledgements.write(header, Code.ADDRESS, 1_800_000_000) == (
        b'"HEADR","A0001","ONS","MAM","SOP","SUP",20270115,"080000","00000042","PRDCT",2,1\r\n'
        b'"9ZY","1","ONJOB","00000042","3"\r\n"9ZZ",0,"0",30,"Failed to Address Network File"\r\n"TRAIL"\r\n'
    )


def test_each_code_has_the_words_of_the_table():
    assert [code.meaning for code in (Code(10), Code(20), Code(60), Code.of(0))] == [
        "Failed to Translate User File",
        "Failed to Encrypt User File",
        "Failed to Deliver Network File",
        "User File Delivered",
    ]


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN,
        CLEAN.decode().encode("utf-16"),
        CLEAN.replace(b"\r\n", b"\n").rstrip(),
        CLEAN.replace(b"\r\n", b"\r"),
        b"\r\n" + CLEAN + b"\r\n\x1a",
        CLEAN.replace(b"HEADR", b"headr").replace(b"TRAIL", b"Trail"),
        CLEAN.replace(b'"', b"").replace(b"\r\n", b",,,\r\n"),
        CLEAN.replace(b",", b", "),
        CLEAN.replace(b"Sample", "Zoë…".encode("cp1252")),
    ],
)
def test_a_file_as_it_is_really_saved(tmp_path, saved):
    result = check(tmp_path, saved)
    assert (result.stdout_bytes, result.stderr) == (check(tmp_path, CLEAN).stdout_bytes, "")
    assert code_of(result.stdout_bytes) == 500


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Dear gateway\n" + CLEAN, "first record is not HEADR"),
        (CLEAN[:-9], "no TRAIL"),
        (CLEAN + CLEAN, "line 5 comes after"),
        (CLEAN[:-9] + CLEAN, "second HEADR"),
        (CLEAN.replace(b",", b";"), "with commas"),
        (CLEAN.replace(b'"', "”".encode()), "straight quotation marks"),
        (CLEAN.replace(b',"SUP"', b""), "11 fields"),
        (CLEAN.replace(b"20260224", b"20260230"), "date must be"),
        (CLEAN.replace(b"092358", b"92358"), "time must be"),
        (CLEAN.replace(b"PRDCT", b"PROD"), "usage must be"),
        (CLEAN.replace(b"00000042", b"=1+1"), "file id must be"),
        (user_file(body=b"x" * 70_000 + b"\n"), "line 4 is over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_earns_code_10_and_its_cause(tmp_path, content, cause):
    result = check(tmp_path, content, "--as", "rgma", code=1)
    assert (code_of(result.stdout_bytes), cause in result.stderr) == (10, True)


def test_a_wrong_count_is_only_a_warning(tmp_path):
    result = check(tmp_path, user_file(counts="7,1"))
    assert "record count is 7, and the file has 2" in result.stderr


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=8))
def test_whatever_comes_its_acknowledgement_is_well_formed(at, cut, noise):
    found = records.read(io.BytesIO(CLEAN[:at] + noise + CLEAN[at + cut :]))
    answer = acknowledgements.write(found.header, Code.TRANSLATE, 0)
    assert [len(record) for record in records_of(answer)] == [12, 5, 5, 1]
    assert records.read(io.BytesIO(answer)).header.is_acknowledgement
