"""The mailbox protocol, with documents as they are on the wire."""

import copy
import http.client
import io
import json
import math
import os
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, Self, TypeVar
from urllib.parse import urlsplit

from ebthub.basics import proxies, trust, zips
from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.basics.trust import require_https
from ebthub.mailbox import forms, replies
from ebthub.mailbox.pace import LONGEST_WAIT, Pace
from ebthub.mailbox.replies import Entry, Receipt
from ebthub.web import form_writing, responses
from ebthub.web.blocking import BLOCK, Abandoned, Connection
from ebthub.web.bodies import TooLarge
from ebthub.web.responses import BadAnswer, NoAnswer

# Seconds between calls of `until`, while no request is waiting.
_TICK = 0.1
# A Wait request whose answer is this late has been lost on the way.
_OVERDUE = 2
# A connection that has been quiet for this many seconds is not used again, because the hub may be about to close it.
# A connection to another vendor's hub is never used again, because that hub may close it at once and say nothing.
_FRESH = 0.5
T = TypeVar("T")


class Refused(HubError):
    """The hub answered, with another status than 200."""

    def __init__(self, status: int, cause: str, retry_after: float = 0) -> None:
        super().__init__(f"the hub answered {status}: {cause}")
        self.status = status
        self.cause = cause
        # For how many seconds the hub has asked to be left alone.
        self.retry_after = retry_after

    @property
    def is_of_unknown_request(self) -> bool:
        """Whether this status may mean that the hub, or a proxy in front of the hub, does not know the request."""
        return self.status in (400, 403, 404, 405)


class Unreachable(HubError):
    """No whole answer came. Any request may safely be made again: a hub knows a repeated upload."""


class Untrusted(Unreachable):
    pass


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
        self.ca, self._timeout, parts = Path(ca) if ca else None, timeout, urlsplit(url)
        self._target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        self.takes_bids = parts.path.endswith("/isone/mailbox")
        self.is_ontario = not (self.takes_bids or parts.path.endswith("/naesb/mailbox"))
        self._proxy = proxies.of_the_system(parts.netloc)
        self._connection = self._connecting(trust.read_certificates(self.ca) if self.ca else None)
        self._way = f"{url}, through the proxy {self._proxy.host}" if self._proxy else url
        # Called when the hub's certificate is not trusted. Returns whether the request is worth another try.
        self.follow_certificate: Callable[[], bool] = lambda: False
        # As of the last Directory, and when that was.
        self.marks, self.looked_at = replies.Marks(), -math.inf
        # How far our clock is ahead of the hub's, in seconds.
        self.clock_ahead: float | None = None
        # Told what is being done, the bytes so far, and how many there are.
        self.progress: Callable[[str, int, int], None] = lambda _verb, _done, _total: None
        # The hub's mark of its news for us. None before the first Directory, and empty from a hub that has none.
        self.seen: str | None = None
        self._pace, self._next_wait_at = Pace(), 0.0
        self._used_at = 0.0

    @property
    def is_ebthub(self) -> bool:
        return self.marks.is_ebthub

    @property
    def has_new_keys(self) -> bool:
        return self.marks.has_new_keys

    def upload(self, sealed: bytes | IO[bytes], fields: Mapping[str, str] | None = None) -> Receipt:
        """Send a document that is already signed and encrypted. `fields` are a market's further ones, such as `to`."""
        file = io.BytesIO(sealed) if isinstance(sealed, bytes) else sealed
        return replies.receipt(self._ask({**(fields or {}), **self._credentials.fields("Upload")}, file))

    def directory(self, *, include_downloaded: bool = False) -> list[Entry]:
        """All that waits, oldest first. `include_downloaded` adds what has yet to be acknowledged."""
        fields = self._credentials.fields("Directory", **({"include": "downloaded"} if include_downloaded else {}))
        found, mark = self._listing(dict(fields))
        if len(found) > replies.PAGE:
            found = replies.without_gaps(found, self._listing(fields)[0])
        self.seen = mark
        return found

    def wait(self, timeout: float = LONGEST_WAIT, until: Callable[[], bool] = lambda: False) -> bool:
        """Block until there is mail, or a changed fate, that the last `directory` or `wait` did not tell of.

        It returns False after `timeout` seconds, or as soon as `until()` is true. Where the hub cannot tell us, it
        just lets the time pass. So call `directory` afterwards, whatever it returns.
        """
        give_up = time.monotonic() + timeout
        if self.seen is None:
            with suppress(HubError):
                if self.directory():
                    return True
        while (left := give_up - time.monotonic()) > 0 and not until():
            if not self.seen or time.monotonic() < self._next_wait_at:
                time.sleep(min(left, _TICK))
            elif self._wait_once(min(left, LONGEST_WAIT), until):
                return True
        return False

    def _wait_once(self, seconds: float, until: Callable[[], bool]) -> bool:
        began, before, asked_pause = time.monotonic(), self.seen, 0.0
        asked, told = io.BytesIO(json.dumps({"seen": before, "seconds": seconds}).encode()), io.BytesIO()

        def is_over() -> bool:
            return time.monotonic() > began + seconds + _OVERDUE or until()

        try:
            self._post(self._credentials.fields("Wait"), asked, told, replies.LARGEST, forms.OWN_PATH, seconds, is_over)
            self.seen = replies.news(told.getvalue()).mark
        except Abandoned:
            return False
        except Refused as refusal:
            asked_pause = refusal.retry_after
            if refusal.status == 403:
                # Each further try would count as a failed login. The next Directory says whether the login stands.
                self.seen = ""
        except HubError:
            pass
        now, has_news = time.monotonic(), bool(self.seen) and self.seen != before
        self._next_wait_at = now + max(asked_pause, self._pace.pause(seconds, now - began, has_news=has_news))
        return has_news

    def _listing(self, fields: dict[str, str]) -> tuple[list[Entry], str]:
        """With the mark of its first page."""
        found: dict[str, Entry] = {}
        mark = ""
        while True:
            entries, more = replies.directory(self._page(fields))
            mark = mark or self.marks.news
            known = len(found)
            found |= {entry.doc_id: entry for entry in entries}
            if not more or len(found) == known:
                return list(found.values()), mark
            fields["after"] = entries[-1].doc_id

    def look(self) -> None:
        """Bring `marks` up to date."""
        self._page(self._credentials.fields("Directory"))

    def _page(self, fields: Mapping[str, str]) -> bytes:
        body = self._ask(fields)
        self.marks, self.looked_at = replies.marks(body), time.monotonic()
        self.clock_ahead = None if (theirs := replies.moment(body)) is None else time.time() - theirs
        return body

    def download(self, doc_id: str) -> bytes:
        """A document as the hub sealed it."""
        self.download_to(doc_id, target := io.BytesIO())
        return target.getvalue()

    def download_to(self, doc_id: str, target: IO[bytes]) -> None:
        limit = forms.sealed_limit(self.size_limit)
        self._post(self._credentials.fields("Download", doc_id=doc_id), None, target, limit)

    def ask_own(self, request_type: str, **given: object) -> dict[str, Any]:
        """A request that only an ebthub knows."""
        return replies.own_answer(self._ask_own(request_type, given, replies.LARGEST))

    def ask_if_known(self, request_type: str, **given: object) -> dict[str, Any] | None:
        """As `ask_own`, but returns None if the hub does not know the request."""
        try:
            return self.ask_own(request_type, **given) if self.is_ebthub else None
        except Refused as refusal:
            if refusal.is_of_unknown_request:
                return None
            raise

    def ask_untrusted(self, request_type: str, **given: object) -> dict[str, Any]:
        """`ask_own` with no login, of a server whose certificate is not verified."""
        with copy.copy(self) as stranger:
            stranger._credentials, stranger.follow_certificate = forms.Credentials("", "", ""), lambda: False
            stranger._connection = self._connecting(trust.ANY_SERVER)
            return stranger.ask_own(request_type, **given)

    def pin(self, certificates: str) -> None:
        self.close()
        self._connection = self._connecting(certificates)

    def _connecting(self, certificates: str | None) -> Connection:
        return Connection(urlsplit(self.url).netloc, self._proxy, self._timeout, trust.context(certificates))

    def download_schema_set(self, name: str) -> bytes:
        """From an ebthub, as a zip. Nothing vouches for it yet."""
        return self._ask_own("SchemaSet", {"name": name}, zips.LARGEST)

    def connect(self) -> float:
        """Only makes the connection. Returns when the hub's certificate ends."""
        self._reach(lambda: self._connection.connect())
        certificate: Any = self._connection.sock.getpeercert()
        return ssl.cert_time_to_seconds(certificate["notAfter"])

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _ask(self, fields: Mapping[str, str], file: IO[bytes] | None = None) -> bytes:
        self._post(fields, file, answer := io.BytesIO(), replies.LARGEST)
        return answer.getvalue()

    def _ask_own(self, request_type: str, given: Mapping[str, object], limit: int) -> bytes:
        body, fields = io.BytesIO(json.dumps(given).encode()), self._credentials.fields(request_type)
        self._post(fields, body, answer := io.BytesIO(), limit, forms.OWN_PATH)
        return answer.getvalue()

    def _post(
        self,
        fields: Mapping[str, str],
        file: IO[bytes] | None,
        target: IO[bytes],
        limit: int,
        path: str = "",
        held: float = 0,
        until: Callable[[], bool] = lambda: False,
    ) -> None:
        form = form_writing.form(fields, forms.DOCUMENT_FIELD if file else None)
        source = file or io.BytesIO()
        size = source.seek(0, os.SEEK_END)
        source.seek(0)

        def pieces() -> Iterator[bytes]:
            yield form.head
            while block := source.read(BLOCK):
                yield block
                self.progress("sending", source.tell(), size)
            yield form.tail

        headers = {"Content-Type": form.content_type, "Content-Length": str(len(form.head) + size + len(form.tail))}
        body, progress = [b"".join(pieces())] if size < BLOCK else pieces(), partial(self.progress, "receiving")
        if time.monotonic() - self._used_at > _FRESH:
            self.close()
        self._used_at = 0
        where = path or self._target
        answer = self._reach(lambda: self._connection.post(where, headers, body, target, limit, progress, held, until))
        if answer.status != 200:
            asked_pause = responses.retry_after(answer.status, answer.headers, time.time())
            raise Refused(answer.status, replies.error(answer.words) or one_line(answer.reason), asked_pause)
        if answer.headers.get("server", [""])[0].startswith("ebthub/"):
            self._used_at = time.monotonic()

    def _reach(self, request: Callable[[], T]) -> T:
        """A certificate is refused before any of the request has been sent, so the request can be made again."""
        try:
            with self._reaching():
                return request()
        except Untrusted:
            if not self.follow_certificate():
                raise
        with self._reaching():
            return request()

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except ssl.SSLCertVerificationError as error:
            raise Untrusted(f"{self._way}: its certificate is not trusted ({error.verify_message})") from None
        except TooLarge:
            raise HubError("the hub's answer is over the size limit") from None
        except (ssl.SSLEOFError, http.client.IncompleteRead):
            raise Unreachable(f"{self._way}: the connection broke off, and the answer was cut short") from None
        except (OSError, http.client.HTTPException, NoAnswer, BadAnswer) as error:
            raise Unreachable(f"{self._way}: {one_line(getattr(error, 'strerror', None) or str(error))}") from None
