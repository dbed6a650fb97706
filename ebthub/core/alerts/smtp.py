"""Hand the outbox to an SMTP server."""

import re
import smtplib
import socket
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from email.message import EmailMessage
from email.utils import formatdate
from functools import partial
from urllib.parse import urlsplit

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line, read_password
from ebthub.basics.trust import context, read_certificates
from ebthub.config import is_loopback
from ebthub.core.alerts import outbox
from ebthub.core.hub import Hub, Record

_FULL_NAME = re.compile(r"([A-Za-z0-9-]+\.)+[A-Za-z][A-Za-z0-9-]*")
_REFUSED_MAIL = (smtplib.SMTPRecipientsRefused, smtplib.SMTPDataError, smtplib.SMTPNotSupportedError)


def send_due(hub: Hub) -> None:
    with hub.read() as tx:
        mails = list(outbox.due(tx))
    try:
        with session(hub) as server:
            while mails:
                error = None
                try:
                    message = _compose(hub, mails[0])
                    server.send_message(
                        message, _on_the_wire(hub.settings.smtp.sender), [_on_the_wire(mails[0].address)]
                    )
                except _REFUSED_MAIL as refusal:
                    error = one_line(f"refused by the server: {_explained(refusal)}")
                with hub.write() as tx:
                    outbox.note_try(tx, mails.pop(0), error)
    except HubError as failure:
        with hub.write() as tx:
            for mail in mails:
                outbox.note_try(tx, mail, str(failure))


def try_out(hub: Hub) -> None:
    """All that sending the operator a mail takes, short of the mail itself. Many servers object only at RCPT."""
    sender, operator = hub.settings.smtp.sender, hub.settings.hub.operator_email
    with session(hub) as server:
        code, words = server.mail(_on_the_wire(sender))
        if code != 250:
            raise smtplib.SMTPSenderRefused(code, words, sender)
        code, words = server.rcpt(_on_the_wire(operator))
        if code not in (250, 251):
            raise smtplib.SMTPRecipientsRefused({operator: (code, words)})


@contextmanager
def session(hub: Hub) -> Iterator[smtplib.SMTP]:
    smtp, connect = hub.settings.smtp, partial(smtplib.SMTP_SSL, context=trust(hub))
    server = None
    try:
        opening = connect if smtp.is_implicit_tls else smtplib.SMTP
        with closing(server := opening(smtp.host, smtp.port, "localhost", timeout=smtp.timeout)):
            server.local_hostname = _own_name(hub, server)
            if _needs_starttls(hub):
                server.starttls(context=trust(hub))
            server.ehlo_or_helo_if_needed()
            if secret := password(hub):
                server.login(smtp.user, secret)
            yield server
            with suppress(OSError):
                server.quit()
    except (OSError, UnicodeError) as error:
        cause = _explained(error)
        if server is None and isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLCertVerificationError):
            cause = "it does not speak TLS from the first byte; set smtp.implicit_tls = false"
        elif server is None and isinstance(error, smtplib.SMTPServerDisconnected):
            cause = "it sends no greeting; if it speaks TLS from the first byte, set smtp.implicit_tls = true"
        raise HubError(one_line(f"SMTP server {smtp.host}:{smtp.port}: {cause}", 400)) from None


def _explained(error: Exception) -> str:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        address, (code, words) = next(iter(error.recipients.items()))
        return f"it refuses mail for {address}: {code} {words.decode(errors='replace')}"
    if isinstance(error, smtplib.SMTPResponseException):
        what = {
            smtplib.SMTPHeloError: "our name (smtp.helo_name)",
            smtplib.SMTPAuthenticationError: "our login",
            smtplib.SMTPSenderRefused: "our address (smtp.sender)",
        }.get(type(error), "us")
        words = error.smtp_error if isinstance(error.smtp_error, bytes) else error.smtp_error.encode()
        return f"it refuses {what}: {error.smtp_code} {words.decode(errors='replace')}"
    return "the login and the addresses must be ASCII" if isinstance(error, UnicodeError) else str(error)


def _own_name(hub: Hub, server: smtplib.SMTP) -> str:
    """RFC 5321 wants a full name, or else the address in brackets. None is looked up: DNS could hang."""
    settings = hub.settings
    known = (urlsplit(settings.listen.url or "").hostname, socket.gethostname(), settings.smtp.sender.partition("@")[2])
    full = (name for name in known if name and _FULL_NAME.fullmatch(name) and not name.startswith("localhost"))
    address = server.sock.getsockname()[0] if server.sock else "127.0.0.1"
    return settings.smtp.helo_name or next(full, f"[IPv6:{address}]" if ":" in address else f"[{address}]")


def _on_the_wire(address: str) -> str:
    name, _, domain = address.partition("@")
    with suppress(UnicodeError):
        domain = domain.encode("idna").decode()
    return f"{name}@{domain}"


def trust(hub: Hub) -> ssl.SSLContext:
    ca_file = hub.settings.smtp.ca_file
    try:
        return context(read_certificates(hub.home.path / ca_file) if ca_file else None)
    except HubError as error:
        raise HubError(f"smtp.ca_file: {error}") from None


def password(hub: Hub) -> str | None:
    file = hub.settings.smtp.password_file
    try:
        return read_password(hub.home.path / file) if file else None
    except HubError as error:
        raise HubError(f"smtp.password_file: {error}") from None


def _needs_starttls(hub: Hub) -> bool:
    smtp = hub.settings.smtp
    if smtp.is_implicit_tls:
        return False
    if smtp.starttls != "auto":
        return bool(smtp.starttls)
    return not is_loopback(smtp.host) or bool(smtp.user or smtp.ca_file)


def _compose(hub: Hub, mail: Record) -> EmailMessage:
    sender = _on_the_wire(hub.settings.smtp.sender)
    message = EmailMessage()
    message["From"] = sender
    message["To"] = _on_the_wire(mail.address)
    message["Reply-To"] = _on_the_wire(hub.settings.hub.operator_email)
    message["Subject"] = one_line(mail.subject)
    message["Date"] = formatdate(mail.queued_at, usegmt=True)
    # The same on every try, so that a mail sent twice around a crash shows as one.
    message["Message-ID"] = f"<{mail.id}.{int(mail.queued_at * 1000)}@{sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(mail.body, cte="7bit" if mail.body.isascii() and _fits(mail.body) else "quoted-printable")
    return message


def _fits(body: str) -> bool:
    return max(map(len, body.split("\n"))) < 998
