"""The small things that a browser or a script sends."""

import io
from typing import Any
from urllib.parse import parse_qsl

import multipart

from ebthub.web.forms import boundary_of
from ebthub.web.messages import Refusal, Request


async def read_body(request: Request, limit: int = 2 * 1024 * 1024) -> bytes:
    body = b""
    while piece := await request.read():
        if len(body := body + piece) > limit:
            raise Refusal(413, f"The request is over the limit of {limit:,} bytes.")
    return body


def query_of(text: str) -> dict[str, str]:
    try:
        return dict(parse_qsl(text, max_num_fields=50))
    except ValueError:
        raise Refusal(400, "The request has too many fields.") from None


def form_of(request: Request, body: bytes) -> dict[str, Any]:
    """A file stays bytes, since it says its own encoding."""
    if (boundary := boundary_of(request.headers.get("content-type", ""))) is None:
        return query_of(body.decode("latin-1"))
    try:
        parts = multipart.MultipartParser(io.BytesIO(body), boundary, part_limit=10, spool_limit=len(body))
        return {part.name: part.value if part.filename is None else part.raw for part in parts}
    except ValueError:
        raise Refusal(400, "The form cannot be read.") from None


def cookie(request: Request, name: str) -> str:
    pairs = (each.strip().partition("=") for each in request.headers.get("cookie", "").split(";"))
    return next((value for key, _, value in pairs if key == name), "")
