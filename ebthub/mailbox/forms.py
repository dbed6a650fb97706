"""Write the form of a request."""

import base64
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field

DOCUMENT_FIELD = "ebt_document"


@dataclass(frozen=True)
class Credentials:
    sender: str
    user_id: str
    password: str = field(repr=False)

    def fields(self, request_type: str, **further: str) -> dict[str, str]:
        login = {"sender": self.sender, "user_id": self.user_id, "user_password": self.password}
        return {**login, "request_type": request_type, **further}


@dataclass(frozen=True)
class Form:
    """A file, if there is one, goes between `head` and `tail`."""

    content_type: str
    head: bytes = field(repr=False)
    tail: bytes

    def body(self, file: bytes = b"") -> bytes:
        return self.head + file + self.tail


def form(
    fields: Mapping[str, str],
    file_field: str | None = None,
    file_type: str = "application/octet-stream",
    file_name: str = "document",
    after: Mapping[str, str] | None = None,
) -> Form:
    """In the order given, since some markets fix it."""
    boundary = f"EBT{secrets.token_hex(16)}"
    opening = f"--{boundary}\r\nContent-Disposition: form-data; name="

    def written(these: Mapping[str, str]) -> str:
        return "".join(f'{opening}"{name}"\r\n\r\n{value}\r\n' for name, value in these.items())

    head, tail = written(fields), f"{written(after or {})}--{boundary}--\r\n"
    if file_field:
        safe_name = re.sub(r"[^\w. -]", "_", file_name, flags=re.ASCII)
        head += f'{opening}"{file_field}"; filename="{safe_name}"\r\nContent-Type: {file_type}\r\n\r\n'
        tail = "\r\n" + tail
    return Form(f"multipart/form-data; boundary={boundary}", head.encode(), tail.encode())


def sealed_limit(document_limit: int) -> int:
    """The most to take in a download. Sealing adds a little to a document, and armour adds a third."""
    return document_limit + document_limit // 2 + 64 * 1024


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
