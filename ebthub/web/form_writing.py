"""Write a request's multipart/form-data, and its Basic login."""

import base64
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Form:
    """A file, if there is one, goes between `head` and `tail`."""

    content_type: str
    head: bytes = field(repr=False)
    tail: bytes

    def body(self, file: bytes = b"") -> bytes:
        return self.head + file + self.tail

    def around(self, before: bytes, after: bytes) -> "Form":
        """With these around the file."""
        return replace(self, head=self.head + before, tail=after + self.tail)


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


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
