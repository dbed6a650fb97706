"""A posted form: short text fields, and at most one file, which is spooled and never held in memory."""

import codecs
import tempfile
from collections.abc import Awaitable, Callable, Mapping
from pathlib import Path
from typing import IO, Self

from ebthub.basics.text import one_line
from ebthub.config import Limits
from ebthub.web.forms import FormReader, Part, as_text
from ebthub.web.http import too_large
from ebthub.web.messages import Refusal, Request

_IN_MEMORY = 256 * 1024


class Submission:
    def __init__(self, file_field: str, limits: Limits, spool: Path) -> None:
        self.fields: dict[str, str] = {}
        self.file_part: Part | None = None
        self.file: IO[bytes] = tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(spool))  # noqa: SIM115
        self.size = 0
        self._file_field = file_field
        self._limits = limits

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.file.close()

    async def read(
        self, request: Request, before_file: Callable[[Mapping[str, str]], Awaitable[None]] | None = None
    ) -> None:
        """`before_file` sees the fields that came first, and may refuse before any of the file is kept."""
        reader = FormReader(request.headers.get("content-type", ""))
        name, value = "", b""
        while True:
            data = await request.read()
            for event in reader.feed(data):
                if isinstance(event, Part):
                    name, value = event.name, b""
                    if name == self._file_field:
                        await self._begin_file(event, before_file)
                elif name == self._file_field:
                    self._spool(event or b"")
                elif event is None:
                    self._set(name, value)
                elif len(value := value + event) > self._limits.field_size:
                    limit = self._limits.field_size
                    raise Refusal(400, f"The field {one_line(name, 40)} is over the limit of {limit:,} bytes.")
            if not data:
                self.file.seek(0)
                return

    async def _begin_file(self, part: Part, before: Callable[[Mapping[str, str]], Awaitable[None]] | None) -> None:
        if self.file_part:
            raise Refusal(400, f"The field {part.name} is there twice. Send one document a request.")
        self.file_part = part
        if before:
            await before(self.fields)

    def _spool(self, data: bytes) -> None:
        if self.file.tell() + len(data) > self._limits.document_size:
            raise too_large(self._limits)
        self.size += self.file.write(data)

    def _set(self, name: str, value: bytes) -> None:
        is_wide = value.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or value[1:4:2] == b"\0\0"
        text = value.decode("utf-16", "replace") if is_wide else as_text(value)
        # Line ends only: a space may be part of a password.
        text = text.strip("\r\n")
        if "\0" in text:
            raise Refusal(400, f"The field {one_line(name, 40)} holds a NUL character.")
        if self.fields.setdefault(name, text) != text:
            raise Refusal(400, f"The field {one_line(name, 40)} is there twice, with different values.")
