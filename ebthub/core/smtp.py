"""Hand the outbox to an SMTP server."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate

from ebthub.config import is_loopback
from ebthub.core import outbox
from ebthub.core.hub import Hub, Record
from ebthub.errors import HubError
from ebthub.text import one_line, read_password

_REFUSED_MAIL = (smtplib.SMTPRecipientsRefused, smtplib.SMTPDataError, smtplib.SMTPNotSupportedError)


def send_due(hub: Hub) -> None:
    with hub.read() as tx:
        mails = list(outbox.due(tx))
    try:
        with session(hub) as server:
            while mails:
                error = None
                try:
                    server.send_message(_compose(hub, mails[0]), hub.settings.smtp.sender, [mails[0].address])
                except _REFUSED_MAIL as refusal:
                    error = one_line(f"refused by the server: {refusal}")
                with hub.change() as tx:
                    outbox.note_try(tx, mails.pop(0), error)
    except HubError as failure:
        with hub.change() as tx:
            for mail in mails:
                outbox.note_try(tx, mail, str(failure))


@contextmanager
def session(hub: Hub) -> Iterator[smtplib.SMTP]:
    smtp = hub.settings.smtp
    try:
        with closing(smtplib.SMTP(smtp.host, smtp.port, "localhost", smtp.timeout)) as server:
            if _needs_tls(hub):
                server.starttls(context=trust(hub))
            if secret := password(hub):
                server.login(smtp.user, secret)
            yield server
            with suppress(OSError):
                server.quit()
    except (OSError, UnicodeError) as error:
        cause = "the login must be ASCII" if isinstance(error, UnicodeError) else error
        raise HubError(one_line(f"SMTP server {smtp.host}:{smtp.port}: {cause}")) from None


def trust(hub: Hub) -> ssl.SSLContext:
    ca_file = hub.settings.smtp.ca_file
    try:
        return ssl.create_default_context(cafile=ca_file and hub.home.path / ca_file)
    except OSError as error:
        raise HubError(f"smtp.ca_file: {error.strerror}") from None


def password(hub: Hub) -> str | None:
    file = hub.settings.smtp.password_file
    try:
        return read_password(hub.home.path / file) if file else None
    except HubError as error:
        raise HubError(f"smtp.password_file: {error}") from None


def _needs_tls(hub: Hub) -> bool:
    smtp = hub.settings.smtp
    if smtp.starttls != "auto":
        return bool(smtp.starttls)
    return not is_loopback(smtp.host) or bool(smtp.user or smtp.ca_file)


def _compose(hub: Hub, mail: Record) -> EmailMessage:
    sender = hub.settings.smtp.sender
    message = EmailMessage()
    message["From"] = sender
    message["To"] = mail.address
    message["Reply-To"] = hub.settings.hub.operator_email
    message["Subject"] = one_line(mail.subject)
    message["Date"] = formatdate(mail.queued_at, usegmt=True)
    # The same on every try, so that a mail sent twice around a crash shows as one.
    message["Message-ID"] = f"<{mail.id}.{int(mail.queued_at * 1000)}@{sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(mail.body, cte="7bit" if mail.body.isascii() and _fits(mail.body) else "quoted-printable")
    return message


def _fits(body: str) -> bool:
    return max(map(len, body.split("\n"))) < 998
