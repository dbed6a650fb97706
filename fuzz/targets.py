"""Each reader that the project wrote, with seeds. A reader may refuse its input, and may do nothing else."""

import io
import itertools
from contextlib import suppress
from datetime import datetime

from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.acknowledgement import Author, BadAcknowledgement
from ebthub.documents.schema_set import bundled
from ebthub.documents.xml_stream import Unreadable
from ebthub.mailbox import replies
from ebthub.markets.isone import apps, pages
from ebthub.markets.naesb.files import flat_files
from ebthub.markets.naesb.transport import reports
from ebthub.markets.naesb.x12 import answers, envelopes, samples
from ebthub.markets.ontario.routing import route_info
from ebthub.markets.rgma import acknowledgements, records
from ebthub.pgp import armour, framing, mime, opener, packets
from ebthub.pgp.verifier import Declined
from ebthub.web.forms import FormReader
from ebthub.web.messages import Refusal
from tests.markets.rgma.user_files import user_file
from tests.support import documents, peer, wire
from tests.support.documents import comparable


def form(data: bytes) -> None:
    with suppress(Refusal):
        reader = FormReader(wire.CONTENT_TYPE)
        size = len(data) % 37 + 1
        for start in [*range(0, len(data), size), len(data)]:
            list(reader.feed(data[start : start + size]))


def document(data: bytes) -> None:
    with suppress(Unreadable, BadAcknowledgement):
        found = reading.read(io.BytesIO(data), [bundled()], Limits())
        skimmed = comparable(found.contents)
        try:
            assert skimmed == comparable(found.outline.contents)
        except Unreadable as error:
            raise AssertionError("it was skimmed, and has no outline") from error
        if found.is_acknowledgement:
            acknowledgement.read(found)
            return
        judged = judgement.judge(found, io.BytesIO)
        try:
            acknowledgement.write(found, judged, Author("HUB"), "FA", 0, io.BytesIO())
            if judged.forward:
                assert not judgement.judge(reading.read(judged.forward, [bundled()], Limits()), io.BytesIO).summary
        except Unreadable as error:
            raise AssertionError("what we wrote is not XML") from error


def openpgp(data: bytes) -> None:
    framing.recognise(data)
    framing.ailment(data)
    with suppress(Declined):
        opener.open_message(io.BytesIO(data), {}, [], 10**6, io.BytesIO, 0)
    with suppress(Declined, packets.Malformed):
        opener._unpack(packets.stream(io.BytesIO(data)), io.BytesIO(), 10**6)
    with suppress(packets.Malformed):
        armour.read(io.BytesIO(data), io.BytesIO(), framing.HEAD)
    with suppress(packets.Malformed):
        list(itertools.islice(packets.literal(io.BytesIO(data)), 100))


def x12(data: bytes) -> None:
    try:
        interchanges = envelopes.read(data)
    except envelopes.NotX12:
        return
    answer = answers.write_997(interchanges, itertools.count(1), datetime(2026, 1, 1))
    for written in filter(None, (answer, b"".join(answers.accepted_part(data, interchanges)))):
        assert not list(answers.faults(envelopes.read(written)))


def naesb_text(data: bytes) -> None:
    list(flat_files.errors(io.BytesIO(data), _DICTIONARY))
    reports.moment_of(reports.fields_of(data))
    reports.signed_parts(data)
    framing.is_cut_short(mime.unwrapped(io.BytesIO(data), io.BytesIO))


def reply(data: bytes) -> None:
    replies.error(data)
    for read in (replies.directory, replies.receipt, route_info.parse):
        with suppress(replies.Garbled):
            read(data)


def rgma(data: bytes) -> None:
    found = records.read(io.BytesIO(data))
    answer = acknowledgements.write(found.header, acknowledgements.Code.TRANSLATE, 0)
    assert records.read(io.BytesIO(answer)).header.is_acknowledgement


def sms_page(data: bytes) -> None:
    pages.token_in(data)
    pages.contracts_in(data)
    for app in (apps.IBT, apps.BIDS):
        pages.result_of(app, 200, data).lines()


_PARTIAL = documents.document(documents.enrolment(name="Côté"), documents.bad_enrolment())
_DICTIONARY = flat_files.Dictionary({"Set": {"A": {"type": "datetime"}, "B": {"type": "number", "required": True}}})
_RECEIPT = reports.write(
    "r",
    "t",
    {"time-c": "20260101000000-05"},
    lambda _: b"-----BEGIN PGP SIGNATURE-----\n-----END PGP SIGNATURE-----",
    False,
)


_SMS_PAGES = [
    b"<table><tr><td><b>Files uploaded with Warnings:</b></td></tr></table><textarea>---Contract ID 7</textarea>",
    b'<div class="upload_results_frame"><table><td>Successfully submitted.<br>=====<br>Offer ID: 1</td></table></div>',
    b'<input name="_csrf" value="t"><a onclick="showContract(this, 7)">7</a>',
]

TARGETS = {
    "sms-page": (sms_page, _SMS_PAGES),
    "rgma": (rgma, [user_file()]),
    "x12": (x12, [samples.enrolments("1", "2", 3, datetime(2026, 1, 1), 2)]),
    "naesb-text": (
        naesb_text,
        [b'A,B\r\n20260101 10:00,"-1.5"\r\n', _RECEIPT[1], b"\x85\x01\x0c\x03abcd".join(mime.wrapping()[1:])],
    ),
    "form": (form, [wire.form({"sender": "1", "ebt_document": "x\r\n"}, end) for end in (b"\r\n", b"\n")]),
    "framing": (
        openpgp,
        [b"\x85\x01\x0c\x03abcdefgh", b"\xa3\x01abcdefgh", b"-----BEGIN PGP MESSAGE-----\n\nhQEMA0abcdef"],
    ),
    "document": (
        document,
        [_PARTIAL, _PARTIAL.decode().replace("UTF-8", "UTF-16").encode("utf-16"), documents.answer_to("D-1")],
    ),
    "reply": (
        reply,
        [
            peer.route_info("H", A="good"),
            peer.response('<DIRECTORY more="true"><DOCUMENT doc_id="1" size="2"/></DIRECTORY>'),
        ],
    ),
}
