"""The mailbox protocol, with documents as they are on the wire."""

import http.client
import io
import json
import os
import re
import selectors
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import urlsplit

from ebthub.basics import proxies, trust, zips
from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.basics.trust import require_https
from ebthub.mailbox import forms, replies
from ebthub.mailbox.replies import Entry, Receipt
from ebthub.web import form_writing

_BLOCK = 256 * 1024
# A connection that has been quiet for this many seconds is not used again, because the hub may be about to close it.
# A connection to another vendor's hub is never used again, because that hub may close it at once and say nothing.
_FRESH = 0.5


class Refused(HubError):
    """The hub answered, with another status than 200."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(f"the hub answered {status}: {cause}")
        self.status = status
        self.cause = cause


class Unreachable(HubError):
    """No whole answer came. Any request may safely be made again: a hub knows a repeated upload."""


class Untrusted(Unreachable):
    pass


class _Response(http.client.HTTPResponse):
    def begin(self) -> None:
        super().begin()
        # The EBT standard's own example has "Content Length:", at which Python stops reading headers.
        stated = re.search(r"^Content[ -]Length *: *(\d+)", str(self.headers.get_payload()), re.I | re.M)
        if stated and self.length is None and not self.chunked:
            self.length = int(stated[1])


class Mailbox:
    """One party's mailbox on one hub. Use it from one thread at a time."""

    def __init__(
        self,
        url: str,
        sender: str,
        user: str,
        password: str,
        *,
        ca: str | Path | None = None,
        timeout: float = 60,
        size_limit: int = 256 * 1024 * 1024,
    ) -> None:
        require_https(url)
        self.url = url
        self.sender = sender
        self.size_limit = size_limit
        self._credentials = forms.Credentials(sender, user, password)
        trusted = trust.context(trust.read_certificates(Path(ca)) if ca else None)
        parts = urlsplit(url)
        self._target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self.is_ontario = not parts.path.endswith(("/naesb/mailbox", "/isone/mailbox"))
        proxy = proxies.of_the_system(parts.netloc)
        host, port = (proxy.host, proxy.port) if proxy else (parts.netloc, None)
        self._connection = http.client.HTTPSConnection(host, port, timeout=timeout, context=trusted)
        if proxy:
            self._connection.set_tunnel(parts.netloc, headers=proxy.headers)
        self._way = f"{url}, through the proxy {proxy.host}" if proxy else url
        # As of the last Directory: whether the hub knows our own path, and whether it has a key that we may lack.
        self.is_ebthub = self.has_new_keys = False
        self.schemas_edition = ""
        # How far our clock is ahead of the hub's, in seconds.
        self.clock_ahead: float | None = None
        # Told what is being done, the bytes so far, and how many there are.
        self.progress: Callable[[str, int, int], None] = lambda _verb, _done, _total: None
        self._connection.response_class = _Response
        self._used_at = 0.0

    def upload(self, sealed: bytes | IO[bytes], fields: Mapping[str, str] | None = None) -> Receipt:
        """Send a document that is already signed and encrypted. `fields` are a market's further ones, such as `to`."""
        file = io.BytesIO(sealed) if isinstance(sealed, bytes) else sealed
        return replies.receipt(self._ask({**(fields or {}), **self._credentials.fields("Upload")}, file))

    def directory(self, *, include_downloaded: bool = False) -> list[Entry]:
        """All that waits, oldest first. `include_downloaded` adds what has yet to be acknowledged."""
        fields = self._credentials.fields("Directory", **({"include": "downloaded"} if include_downloaded else {}))
        found = self._listing(dict(fields))
        return replies.without_gaps(found, self._listing(fields)) if len(found) > replies.PAGE else found

    def _listing(self, fields: dict[str, str]) -> list[Entry]:
        found: dict[str, Entry] = {}
        while True:
            entries, more = replies.directory(body := self._ask(fields))
            self.is_ebthub, self.has_new_keys = replies.is_from_ebthub(body), replies.has_new_keys(body)
            self.schemas_edition = replies.edition_of_schemas(body)
            self.clock_ahead = None if (theirs := replies.moment(body)) is None else time.time() - theirs
            known = len(found)
            found |= {entry.doc_id: entry for entry in entries}
            if not more or len(found) == known:
                return list(found.values())
            fields["after"] = entries[-1].doc_id

    def download(self, doc_id: str) -> bytes:
        """A document as the hub sealed it."""
        self.download_to(doc_id, target := io.BytesIO())
        return target.getvalue()

    def download_to(self, doc_id: str, target: IO[bytes]) -> None:
        limit = forms.sealed_limit(self.size_limit)
        target.writelines(self._exchange(self._credentials.fields("Download", doc_id=doc_id), None, limit))

    def ask_own(self, request_type: str, **given: object) -> dict[str, Any]:
        """A request that only an ebthub knows."""
        return replies.own_answer(self._ask_own(request_type, given, replies.LARGEST))

    def download_schema_set(self, name: str) -> bytes:
        """From an ebthub, as a zip. Nothing vouches for it yet."""
        return self._ask_own("SchemaSet", {"name": name}, zips.LARGEST)

    def connect(self) -> float:
        """Only makes the connection. Returns when the hub's certificate ends."""
        with self._reaching():
            self._connection.connect()
            certificate: Any = self._connection.sock.getpeercert()
            return ssl.cert_time_to_seconds(certificate["notAfter"])

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _ask(self, fields: Mapping[str, str], file: IO[bytes] | None = None) -> bytes:
        return b"".join(self._exchange(fields, file, replies.LARGEST))

    def _ask_own(self, request_type: str, given: Mapping[str, object], limit: int) -> bytes:
        body, fields = io.BytesIO(json.dumps(given).encode()), self._credentials.fields(request_type)
        return b"".join(self._exchange(fields, body, limit, forms.OWN_PATH))

    def _exchange(
        self, fields: Mapping[str, str], file: IO[bytes] | None, limit: int, path: str = ""
    ) -> Iterator[bytes]:
        if time.monotonic() - self._used_at > _FRESH or self._was_closed_by_the_hub():
            self.close()
        self._used_at = done = 0
        with self._reaching():
            self._send(fields, file, path or self._target)
            response = self._connection.getresponse()
            if response.status != 200:
                raise Refused(response.status, replies.error(response.read(_BLOCK)) or one_line(response.reason))
            total = response.length or 0
            while block := response.read(_BLOCK):
                if (done := done + len(block)) > limit:
                    raise HubError("the hub's answer is over the size limit")
                self.progress("receiving", done, total)
                yield block
            if response.length:
                raise Unreachable(f"{self.url}: the answer was cut short")
        if response.getheader("Server", "").startswith("ebthub/"):
            self._used_at = time.monotonic()

    def _was_closed_by_the_hub(self) -> bool:
        """Between requests, a connection has something to read only if the hub has closed it, as in a restart."""
        if self._connection.sock is None:
            return False
        with selectors.DefaultSelector() as selector:
            selector.register(self._connection.sock, selectors.EVENT_READ)
            return bool(selector.select(0))

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except ssl.SSLCertVerificationError as error:
            raise Untrusted(f"{self._way}: its certificate is not trusted ({error.verify_message})") from None
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(f"{self._way}: {one_line(getattr(error, 'strerror', None) or str(error))}") from None

    def _send(self, fields: Mapping[str, str], file: IO[bytes] | None, path: str) -> None:
        form = form_writing.form(fields, forms.DOCUMENT_FIELD if file else None)
        source = file or io.BytesIO()
        size = source.seek(0, os.SEEK_END)
        source.seek(0)

        def pieces() -> Iterator[bytes]:
            yield form.head
            while block := source.read(_BLOCK):
                yield block
                self.progress("sending", source.tell(), size)
            yield form.tail

        headers = {"Content-Type": form.content_type, "Content-Length": str(len(form.head) + size + len(form.tail))}
        if self._connection.sock is None:
            self._connection.connect()
        # A hub that refuses early may stop reading. Its answer says why, so go on to read it.
        with suppress(BrokenPipeError, ConnectionResetError, ConnectionAbortedError, ssl.SSLEOFError):
            self._connection.request("POST", path, b"".join(pieces()) if size < _BLOCK else pieces(), headers)
