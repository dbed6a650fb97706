"""An SMTP server that only listens, for the e-mails that the hub under test must send."""

import email
import email.policy
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from aiosmtpd.controller import Controller

from ebthub.basics.errors import HubError


@dataclass(frozen=True)
class Mail:
    at: float
    recipients: list[str]
    subject: str
    text: str


class MailListener:
    def __init__(self) -> None:
        self.received: list[Mail] = []

    async def handle_DATA(self, _server: object, _session: object, envelope: Any) -> str:
        message = email.message_from_bytes(envelope.original_content, policy=email.policy.default)
        parts = (part.get_payload(decode=True) for part in message.walk() if part.get_content_maintype() == "text")
        subject = str(message["Subject"] or "")
        text = "\n".join([subject, *(part.decode(errors="replace") for part in parts if isinstance(part, bytes))])
        self.received.append(Mail(time.time(), [each.lower() for each in envelope.rcpt_tos], subject, text))
        return "250 OK"


@contextmanager
def listening(host: str, port: int) -> Iterator[MailListener]:
    logging.getLogger("mail.log").setLevel(logging.CRITICAL)
    listener = MailListener()
    controller = Controller(
        listener, host, port, server_hostname="localhost", data_size_limit=1024 * 1024, ready_timeout=30
    )
    try:
        controller.start()
    except OSError as error:
        raise HubError(f"cannot listen for e-mail on {host}:{port}: {error.strerror}") from None
    try:
        yield listener
    finally:
        controller.stop()
