"""A session with one SMS application. Whatever only reads is tried again after a new login; an upload never is."""

import re
from collections.abc import Awaitable, Callable, Mapping
from typing import IO, Any, Self, TypeVar
from urllib.parse import urlencode, urljoin, urlsplit

from ebthub.basics import proxies
from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.markets.isone import apps, pages
from ebthub.markets.isone.access import Access
from ebthub.markets.isone.apps import App, Period
from ebthub.web.caller import Answer, BadAnswer, Caller, NoAnswer, OnRetryAfter, time_to_send
from ebthub.web.form_writing import Form

T = TypeVar("T")

COOKIE = "SMS_STL_SESSIONID"
# A hub archives a page in one transaction, which takes no more than this.
LARGEST_PAGE = 4 * 2**20
# The SMS judges a file before it answers, and an answer that is missed leaves the outcome unknown.
TIMEOUT = 300
_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 5
_SET_COOKIE = re.compile(r"\s*([\w.~!$-]+)=([ -:<-~]*)", re.ASCII)
_CONTRACTS_ROOT = re.compile(rb"<Download_ContractsAndSchedules(\s[^<>]*)?/>\s*\Z|</Download_ContractsAndSchedules>")
_HTML = re.compile(rb"<(!doctype\s+html|html|body)\b", re.I)


class _Lapsed(BadAnswer):
    """Not the answer that a live session gets."""


class Client:
    def __init__(
        self,
        reactor: Any,
        access: Access,
        app: App,
        timeout: float = TIMEOUT,
        proxy: proxies.Choice = proxies.of_the_system,
        on_retry_after: OnRetryAfter | None = None,
    ) -> None:
        self._access = access
        self._app = app
        self._timeout = timeout
        self._caller = Caller(
            reactor, access.ca, access.identity, proxy, old_tls=access.old_tls, on_retry_after=on_retry_after
        )
        self._cookies: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._caller.close()

    async def prepare(self, file_name: str) -> Form:
        """All that comes before an upload. If this fails, nothing has been submitted."""
        if self._app.form_path is None:
            # There is no page on which to test the session, and the upload itself must not be the test.
            await self._log_in()
            return self._app.upload_form(file_name, None)

        async def token() -> str:
            answer = await self._read("GET", str(self._app.form_path))
            if found := pages.token_in(answer.body):
                return found
            raise _Lapsed("the upload page has no CSRF token")

        return self._app.upload_form(file_name, await self._in_session(token))

    async def submit(self, form: Form, body: IO[bytes], size: int) -> Answer:
        """Post once. Even a redirect or a failure may come after the SMS has taken the file."""
        url = self._access.url + self._app.upload_path
        within = self._timeout + time_to_send(size)
        return await self._request("POST", url, {"Content-Type": form.content_type}, body, within=within)

    async def contracts(self, contract_type: str, period: Period, limit: int) -> tuple[list[str], bytes]:
        """The numbers of the contracts that match, and their XML."""

        # The download is of the session's last search, so a new session must do both again.
        async def both() -> tuple[list[str], bytes]:
            search = await self._read("POST", apps.CONTRACTS_PATH, apps.contract_search(contract_type, period), limit)
            numbers = pages.contracts_in(search.body)
            file = (await self._read("POST", apps.CONTRACTS_PATH, apps.CONTRACT_DOWNLOAD, limit)).body
            if not _CONTRACTS_ROOT.search(file[-4096:]):
                raise _Lapsed(f"the search listed {len(numbers)} contracts, but no whole file of contracts came")
            return numbers, file

        return await self._in_session(both)

    async def assignments(self, period: Period, limit: int) -> bytes:
        async def fetch() -> bytes:
            query = urlencode({"beginDate": period.start, "endDate": period.end})
            answer = await self._read("GET", f"{apps.ASSIGNMENTS_PATH}?{query}", limit=limit)
            if "attachment" not in answer.header("content-disposition").lower() or _HTML.search(answer.body[:512]):
                raise _Lapsed("a page came in place of the file of asset assignments")
            return answer.body

        return await self._in_session(fetch)

    async def _in_session(self, step: Callable[[], Awaitable[T]]) -> T:
        if COOKIE not in self._cookies:
            await self._log_in()
        try:
            return await step()
        except _Lapsed:
            await self._log_in()
            return await step()

    async def _log_in(self) -> None:
        self._cookies = {}
        url = self._access.url + self._app.login_path
        for _ in range(_MOST_REDIRECTS + 1):
            answer = await self._request("GET", url, {}, None)
            if answer.status not in _REDIRECTS:
                break
            url = _followed(url, answer.header("location"))
        else:
            raise BadAnswer(f"the login was redirected more than {_MOST_REDIRECTS} times")
        if answer.status in (401, 403):
            raise BadAnswer(f"the login was refused ({answer.status}); is the certificate allowed {self._app.name}?")
        _require_ok(answer, "the login")
        if COOKIE not in self._cookies:
            raise BadAnswer(f"the login gave no {COOKIE} cookie")

    async def _read(
        self, method: str, path: str, fields: Mapping[str, str] | None = None, limit: int = LARGEST_PAGE
    ) -> Answer:
        headers = {"Content-Type": "application/x-www-form-urlencoded"} if fields else {}
        body = urlencode(fields).encode() if fields else None
        answer = await self._request(method, self._access.url + path, headers, body, limit=limit)
        if answer.status in (*_REDIRECTS, 401, 403):
            raise _Lapsed(f"{path} was answered with HTTP status {answer.status}, even after a new login")
        _require_ok(answer, path)
        return answer

    async def _request(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        body: bytes | IO[bytes] | None,
        *,
        within: float | None = None,
        limit: int = LARGEST_PAGE,
    ) -> Answer:
        if self._cookies:
            headers = {**headers, "Cookie": "; ".join(f"{name}={value}" for name, value in self._cookies.items())}
        answer = await self._caller.request(method, url, headers, body, within=within or self._timeout, limit=limit)
        # All of them, since a load balancer may add its own. They only ever go back to this one server.
        for cookie in map(_SET_COOKIE.match, answer.headers.get("set-cookie", [])):
            if cookie and cookie[2].strip():
                self._cookies[cookie[1]] = cookie[2].strip()
        return answer


def _followed(url: str, location: str) -> str:
    """Another server must see neither our certificate nor our cookie."""
    try:
        target = urljoin(url, location)
        here, there = ((each.scheme, each.hostname, each.port or 443) for each in map(urlsplit, (url, target)))
        if location and here == there and re.fullmatch(r"[!-\[\]-~]+", target) and not urlsplit(target).username:
            return target
    except ValueError:
        pass
    # What follows the path may hold a session's id.
    place = one_line(re.split("[;?]", location)[0], 100) or "nowhere"
    raise BadAnswer(f"the login was redirected to {place}; only the same host and port are followed")


def _require_ok(answer: Answer, what: str) -> None:
    if answer.status != 200:
        kind: type[HubError] = NoAnswer if answer.status >= 500 or answer.status in (408, 429) else BadAnswer
        raise kind(f"{what} was answered with HTTP status {answer.status}")
