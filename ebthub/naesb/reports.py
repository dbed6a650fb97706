"""Receipts and error notifications: `name=value*` fields in a multipart/report, perhaps inside a multipart/signed.

They are read from the raw bytes. Real ones lack boundary parameters and blank lines, and re-serialising one
would break its signature.
"""

import html
import re
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from ebthub.stamps import local
from ebthub.text import one_line

LARGEST = 256 * 1024
QUALIFIER = "-05"

_NAMES = "time-c-qualifier time-c request-status server-id trans-id orig-from orig-to orig-input-format comments"
_FIELD = re.compile(rf"(?<![\w-])((?:resp-)?(?:{'|'.join(_NAMES.split())}))=([^*]{{0,1000}})\*", re.I)
_BOUNDARY = re.compile(rb"^--(?!---(?:BEGIN|END) PGP)[^\r\n]+?(?=[ \t]*\r?$)", re.M)
_SIGNATURE = re.compile(rb"^-----BEGIN PGP (SIGNATURE|MESSAGE)-----.*?-----END PGP \1-----", re.S | re.M)
_HEADERS = re.compile(rb"(?:[\w-]+:[^\n]*\n(?:[ \t][^\n]*\n)*)*(?:\r?\n)?")


@dataclass(frozen=True)
class Signed:
    # The first part with its headers, and without them: partners sign one or the other.
    candidates: tuple[bytes, ...]
    signature: bytes


def time_c(moment: float) -> str:
    return f"{local(moment):%Y%m%d%H%M%S}"


def moment_of(fields: Mapping[str, str]) -> datetime | None:
    """With a zone only if the receipt gives one."""
    found = re.fullmatch(
        r"(\d{14})(?:([+-])(\d\d):?(\d\d)?)?", fields.get("time-c", "") + fields.get("time-c-qualifier", "")
    )
    try:
        zone = (
            timezone(int(f"{found[2]}1") * timedelta(hours=int(found[3]), minutes=int(found[4] or 0)))
            if found and found[2]
            else None
        )
        return datetime.strptime(found[1], "%Y%m%d%H%M%S").replace(tzinfo=zone) if found else None
    except ValueError:
        return None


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
    text = body.decode("latin-1")
    plain = re.search(r"^content-type:\s*text/plain[^\n]*\n", text, re.I | re.M)
    found: dict[str, str] = {}
    for source in (text[plain.end() :] if plain else "", text):
        for name, value in _FIELD.findall(source):
            found.setdefault(name.lower(), one_line(re.sub("[\r\n]", "", value).strip(), 1000))
    return found


def signed_parts(body: bytes) -> Signed | None:
    signature, first = _SIGNATURE.search(body), _BOUNDARY.search(body)
    if not (signature and first):
        return None
    pieces = re.split(rb"(?:\r?\n|\A)" + re.escape(first[0]) + rb"[ \t]*\r?\n", body[: signature.start()])
    if len(pieces) < 3:
        return None
    part = pieces[1]
    bare = part[_HEADERS.match(part).end() :]  # type: ignore[union-attr]
    # Whether the line end before the boundary belongs to what was signed is also a matter of opinion.
    variants = (
        each for whole in (bare, part) for each in (whole, whole + b"\r\n", whole + b"\n", whole.rstrip(b"\r\n"))
    )
    return Signed(tuple(dict.fromkeys(variants)), signature[0] + b"\n")
