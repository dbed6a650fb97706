"""Our mailbox on another hub."""

import json
from collections.abc import Callable
from typing import IO, Any, Self
from urllib.parse import urljoin

from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.parties import links
from ebthub.core.work import calling, posting
from ebthub.core.work.posting import Push
from ebthub.mailbox import forms, replies
from ebthub.web import form_writing
from ebthub.web.caller import Answer, BadAnswer, NoAnswer, OnRetryAfter

_OF_OUR_OWN = ("CatchUp", "Certificate", "Fates", "Keys", "Trial", "Wait")


class Refused(BadAnswer):
    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Withdrawn(Refused):
    """An ebthub no longer offers a document that it listed. It has rerouted the document, or has been restored."""


class RemoteMailbox:
    def __init__(
        self, node: Node, link: links.Link, path: str = "", on_retry_after: OnRetryAfter | None = None
    ) -> None:
        self._node = node
        self._settings = node.settings
        self._url = urljoin(link.url, path)
        self._credentials = forms.Credentials(node.settings.hub.id, link.user, link.password)
        self._caller = calling.caller(node, link, on_retry_after)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._caller.close()

    async def ask(self, request_type: str, **further: str) -> bytes:
        return await self._post(request_type, further, self._settings.peers.timeout, replies.LARGEST)

    async def ask_own(self, request_type: str, **given: object) -> dict[str, Any]:
        within, body = self._settings.peers.timeout, json.dumps(given).encode()
        return replies.own_answer(await self._post(request_type, {}, within, replies.LARGEST, document=body))

    async def wait(self, seen: str | None, seconds: float) -> replies.News:
        within, body = seconds + self._settings.peers.timeout, json.dumps({"seen": seen, "seconds": seconds}).encode()
        return replies.news(await self._post("Wait", {}, within, replies.LARGEST, document=body))

    async def download(self, doc_id: str, file: IO[bytes]) -> None:
        limit = forms.sealed_limit(self._settings.limits.document_size)
        await self._post("Download", {"doc_id": doc_id}, self._settings.peers.download_timeout, limit, file)

    async def upload(self, push: Push, leaving: Callable[[Tx], object], **further: str) -> Answer:
        form = form_writing.form(self._credentials.fields("Upload", **further), forms.DOCUMENT_FIELD)
        return await posting.post(self._node, push, self._caller, self._url, form, replies.LARGEST, leaving)

    async def _post(
        self,
        request_type: str,
        further: dict[str, str],
        within: float,
        limit: int,
        into: IO[bytes] | None = None,
        document: bytes = b"",
    ) -> bytes:
        form = form_writing.form(
            self._credentials.fields(request_type, **further), forms.DOCUMENT_FIELD if document else None
        )
        answer = await self._caller.request(
            "POST",
            urljoin(self._url, forms.OWN_PATH) if request_type in _OF_OUR_OWN else self._url,
            {"Content-Type": form.content_type},
            form.body(document),
            within=within,
            pause=self._settings.peers.timeout if into else None,
            limit=limit,
            into=into,
            repeatable=True,
        )
        if answer.status != 200:
            cause = replies.refusal(answer.status, answer.body)
            # A login that is refused is not one document's fault.
            if answer.status in (401, 403):
                raise BadAnswer(cause)
            if answer.status == 400 and replies.error(answer.body) == replies.NO_SUCH_DOCUMENT:
                raise Withdrawn(answer.status, cause)
            raise NoAnswer(cause) if answer.status in (408, 429, 502, 503, 504) else Refused(answer.status, cause)
        return answer.body
