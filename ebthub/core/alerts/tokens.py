"""The access token for a mail server's XOAUTH2, by OAuth's client credentials grant (RFC 6749, 4.4)."""

import json
import re
from contextlib import suppress
from typing import Any
from urllib.parse import quote_plus, urlencode

from twisted.internet.defer import DeferredLock

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE
from ebthub.basics.text import one_line
from ebthub.core.alerts import smtp
from ebthub.core.node import Node
from ebthub.web.caller import Caller
from ebthub.web.form_writing import basic_login

_LARGEST = 256 * 1024
# For a token whose server does not say how long it lasts.
_ASSUMED_LIFE = 5 * MINUTE


class Tokens:
    """The token is kept in memory only, and is renewed when four fifths of its life have passed."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._token = self._failure = ""
        self._renew_at = self._ends_at = self._not_before = 0.0
        self._one_at_a_time = DeferredLock()

    async def current(self) -> str | None:
        """None unless the hub logs in with a token. If a renewal fails, the old token serves until it ends."""
        if not (url := self._node.settings.smtp.token_url):
            return None
        async with self._one_at_a_time:
            if (now := self._node.reactor.seconds()) >= max(self._renew_at, self._not_before):
                try:
                    self._token, life = await self._fetch(url)
                    self._renew_at, self._ends_at = now + 0.8 * life, now + life
                    return self._token
                except HubError as error:
                    self._failure = str(error)
            if now >= self._ends_at:
                raise HubError(f"smtp.token_url: {self._failure}")
        return self._token

    def discard(self) -> None:
        self._renew_at = self._ends_at = 0

    async def _pause(self, seconds: float) -> None:
        self._not_before = self._node.reactor.seconds() + seconds

    async def _fetch(self, url: str) -> tuple[str, float]:
        node, settings = self._node, self._node.settings.smtp
        secret, ca = await node.wait_on(lambda: smtp.token_files(node.hub))
        fields = {"grant_type": "client_credentials", **({"scope": settings.scope} if settings.scope else {})}
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        if settings.client_auth == "basic":
            headers |= basic_login(quote_plus(settings.client_id), quote_plus(secret))
        else:
            fields |= {"client_id": settings.client_id, "client_secret": secret}
        with Caller(node.reactor, ca, proxy=node.proxy, on_retry_after=self._pause) as caller:
            body = urlencode(fields).encode()
            answer = await caller.request("POST", url, headers, body, within=settings.timeout, limit=_LARGEST)
        told = _as_object(answer.body)
        if answer.status != 200:
            words = ": ".join(str(told[name]) for name in ("error", "error_description") if told.get(name))
            raise HubError(one_line(f"it answered {answer.status} {words.replace(secret, '(the secret)')}".strip()))
        token, life = told.get("access_token"), str(told.get("expires_in"))
        if not (isinstance(token, str) and re.fullmatch(r"[!-~]+", token)):
            raise HubError("its answer holds no access token")
        if str(told.get("token_type", "bearer")).lower() != "bearer":
            raise HubError("its token is not a bearer token")
        return token, float(life) if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", life) else _ASSUMED_LIFE


def _as_object(body: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(told := json.loads(body), dict):
            return told
    return {}
