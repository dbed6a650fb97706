"""Receipts and error notifications: `name=value*` fields in a multipart/report, perhaps inside a multipart/signed.

They are read from the raw bytes. Real ones lack boundary parameters and blank lines, and re-serialising one
would break its signature.
"""

import html
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ebthub.basics.stamps import local
from ebthub.basics.text import one_line
from ebthub.pgp import mime

LARGEST = 256 * 1024
QUALIFIER = "-05"

_NAMES = "time-c-qualifier time-c request-status server-id trans-id orig-from orig-to orig-input-format comments"
# A line may break anywhere, even in a name. A value without its * runs to the end, so that it is scanned only once.
_BREAKS = r"[\r\n]*"
_NAME = "|".join(map(_BREAKS.join, _NAMES.split()))
_FIELD = re.compile(rf"(?<![\w-])((?:{_BREAKS.join('resp-')}{_BREAKS})?(?:{_NAME}))\s*=([^*]*)(\*?)", re.I)
# And a character reference that is too long to be one, on which `html.unescape` would fail.
_TAG = re.compile(r"</?[a-z][^<>]*>|&#[0-9]{20}", re.I)
_TIME = re.compile(r"([0-9]{14})(?:\.?[0-9]{1,6})?(\D.*)?")
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?[0-9]):?([0-5][0-9])?")
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6}
_ZONES |= {"MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_DELIMITER = re.compile(rb"^--(?!---(?:BEGIN|END) PGP)[^\n]*\n?", re.M)
_BOUNDARY = re.compile(rb"^--(?!---(?:BEGIN|END) PGP)[^\r\n]+?(?=[ \t]*\r?$)", re.M)
_SIGNATURE = re.compile(rb"^-----BEGIN PGP (SIGNATURE|MESSAGE)-----.*?-----END PGP \1-----", re.S | re.M)


@dataclass(frozen=True)
class Signed:
    # The first part with its headers, and without them: partners sign one or the other.
    candidates: tuple[bytes, ...]
    signature: bytes


def time_c(moment: float) -> str:
    return f"{local(moment):%Y%m%d%H%M%S}"


def moment_of(fields: Mapping[str, str]) -> datetime | None:
    """With a zone only if the receipt gives one that can be read. That of time-c itself comes first."""
    stamp, qualifier = ("".join(fields.get(name, "").split()).upper() for name in ("time-c", "time-c-qualifier"))
    if not (found := _TIME.fullmatch(stamp)):
        return None
    try:
        return datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=_zone(found[2] or "") or _zone(qualifier))
    except ValueError:
        return None


def _zone(text: str) -> timezone | None:
    if found := _OFFSET.fullmatch(text):
        return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3] or 0)))
    return timezone(timedelta(hours=_ZONES[text])) if text in _ZONES else None


def text_of(data: bytes) -> str:
    """Partners seldom say which of the two they mean."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def lines(fields: Mapping[str, str]) -> str:
    return "".join(f"{name}={one_line(value, 900).replace('*', ' ')}*\r\n" for name, value in fields.items())


def write(
    report_type: str, title: str, fields: Mapping[str, str], sign: Callable[[bytes], bytes] | None, sign_headers: bool
) -> tuple[str, bytes]:
    """The Content-Type and the body."""
    inner, text = f"GISB{secrets.token_hex(8)}", lines(fields).encode("ascii", "replace").decode()
    content_type = f'multipart/report; report-type="{report_type}"; boundary="{inner}"'
    page = f"<HTML><HEAD><TITLE>{title}</TITLE></HEAD><BODY><P>\r\n{html.escape(text, quote=False)}</P></BODY></HTML>"
    parts = (
        f"--{inner}\r\nContent-type: text/{kind}\r\n\r\n{each}"
        for kind, each in (("html", f"{page}\r\n"), ("plain", text))
    )
    body = f"{''.join(parts)}--{inner}--".encode()
    if sign is None:
        return content_type, body + b"\r\n"
    outer, part = f"SIGNED{secrets.token_hex(8)}", f"Content-Type: {content_type}\r\n\r\n".encode() + body
    signature = sign(part if sign_headers else body).replace(b"\n", b"\r\n")
    delimiter = f"--{outer}".encode()
    whole = [
        delimiter,
        part,
        delimiter,
        b"Content-Type: application/pgp-signature",
        b"",
        signature,
        delimiter + b"--",
        b"",
    ]
    return f'multipart/signed; micalg=pgp-sha256; protocol="application/pgp-signature"; boundary={outer}', b"\r\n".join(
        whole
    )


def fields_of(body: bytes) -> dict[str, str]:
    """The first of each name counts, and line ends count for nothing. The plain part comes first: it is not escaped."""
    parts = [(headers, text_of(content)) for headers, content in _parts(body)]
    plain = "\n".join(text for headers, text in parts if b"text/plain" in headers)
    whole = "\n".join(text for _, text in parts)
    found: dict[str, str] = {}
    for source in (plain, html.unescape(_TAG.sub("\n", whole)), whole):
        for name, value, end in _FIELD.findall(source):
            if end:
                found.setdefault("".join(name.split()).lower(), one_line(re.sub("[\r\n]", "", value).strip(), 1000))
    return found


def _parts(body: bytes) -> Iterator[tuple[bytes, bytes]]:
    """However they are nested: each one's headers, in lower case, and its decoded content."""
    for piece in _DELIMITER.split(body):
        end = mime.HEADERS.match(piece).end()  # type: ignore[union-attr]
        yield piece[:end].lower(), mime.decoded(piece[:end], piece[end:])


def signed_parts(body: bytes) -> Signed | None:
    if body.lstrip().startswith(b"-----BEGIN PGP SIGNED MESSAGE-----"):
        return Signed((body,), body.lstrip())
    armoured, first = _SIGNATURE.search(body), _BOUNDARY.search(body)
    labelled = (content for headers, content in _parts(body) if b"application/pgp-signature" in headers)
    signature = next(labelled, b"").lstrip(b"\r\n") or (armoured[0] if armoured else b"")
    if not (signature and first):
        return None
    if inner := _SIGNATURE.search(signature):
        signature = inner[0] + b"\n"
    pieces = re.split(rb"(?:\r?\n|\A)" + re.escape(first[0]) + rb"[ \t]*\r?\n", body)
    if len(pieces) < 3:
        return None
    part = pieces[1]
    bare = part[mime.HEADERS.match(part).end() :]  # type: ignore[union-attr]
    # Whether the line end before the boundary belongs to what was signed is also a matter of opinion.
    variants = (
        each for whole in (bare, part) for each in (whole, whole + b"\r\n", whole + b"\n", whole.rstrip(b"\r\n"))
    )
    return Signed(tuple(dict.fromkeys(variants)), signature)
