"""Hand the outbox to an SMTP server."""

import base64
import itertools
import re
import smtplib
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from email.errors import MessageError
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import formatdate
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line, read_password
from ebthub.basics.trust import context, read_certificates
from ebthub.config import is_loopback
from ebthub.core.alerts import outbox
from ebthub.core.hub import Hub, Record

_FULL_NAME = re.compile(r"([A-Za-z0-9-]+\.)+[A-Za-z][A-Za-z0-9-]*")
_DOMAIN = re.compile(r"[\w-]+(\.[\w-]+)*|\[[\w.:]+\]")
# After these, the session can go on.
_REFUSALS = (smtplib.SMTPRecipientsRefused, smtplib.SMTPResponseException, smtplib.SMTPNotSupportedError)
# RFC 5321's limit on a command, with its line end.
_LONGEST_LINE = 512


class LoginRefused(HubError):
    pass


def send_due(hub: Hub, token: str | None = None, *, failing: bool | None = None) -> HubError | None:
    """Returns why the server could not be used, if it could not. Each mail keeps its own error."""
    with hub.read() as tx:
        mails = list(outbox.due(tx, failing=failing))
    try:
        while mails:
            # A server may hang up over one address, so the rest get a new session.
            with session(hub, token) as server:
                while mails and server.sock:
                    mails = _offer_first(hub, server, mails)
    except HubError as failure:
        _note(hub, mails, str(failure))
        return failure
    return None


def _offer_first(hub: Hub, server: smtplib.SMTP, mails: list[Record]) -> list[Record]:
    """Returns the mails that are left to offer."""
    first, *others = mails
    try:
        sender, address = _on_the_wire(hub.settings.smtp.sender), _on_the_wire(first.address)
        server.send_message(_compose(hub, first), sender, [address])
    except (OSError, ValueError, MessageError) as failure:
        error = one_line(f"not taken for {first.address}: {_explained(failure)}", 400)
        if not (isinstance(failure, _REFUSALS) and _is_reset(server)):
            server.close()
        is_of_the_address = isinstance(failure, smtplib.SMTPRecipientsRefused)
        # A hang-up may be over the address or over this one mail. So the address's other mail waits, and goes first.
        alike = [each for each in others if each.address == first.address and (is_of_the_address or not server.sock)]
        with hub.write() as tx:
            outbox.note_try(tx, first, error)
            for mail in alike:
                outbox.note_try(tx, mail, error, counts=is_of_the_address)
        return [each for each in others if each not in alike]
    _note(hub, [first], None)
    return others


def _is_reset(server: smtplib.SMTP) -> bool:
    """smtplib leaves the transaction open if DATA itself is refused, and the next mail would be refused for that."""
    with suppress(OSError):
        return server.rset()[0] == 250
    return False


def _note(hub: Hub, mails: list[Record], error: str | None) -> None:
    with hub.write() as tx:
        for mail in mails:
            outbox.note_try(tx, mail, error)


def try_out(hub: Hub, token: str | None = None) -> None:
    """All that sending the operator a mail takes, short of the mail itself. Many servers object only at RCPT."""
    sender, operator = hub.settings.smtp.sender, hub.settings.hub.operator_email
    with session(hub, token) as server:
        code, words = server.mail(_on_the_wire(sender))
        if code != 250:
            raise smtplib.SMTPSenderRefused(code, words, sender)
        code, words = server.rcpt(_on_the_wire(operator))
        if code not in (250, 251):
            raise smtplib.SMTPRecipientsRefused({operator: (code, words)})


@contextmanager
def session(hub: Hub, token: str | None = None) -> Iterator[smtplib.SMTP]:
    smtp, connect = hub.settings.smtp, partial(smtplib.SMTP_SSL, context=trust(hub))
    server = None
    try:
        opening = connect if smtp.is_implicit_tls else smtplib.SMTP
        with closing(server := opening(smtp.host, smtp.port, "localhost", timeout=smtp.timeout)):
            server.local_hostname = _own_name(hub, server)
            if _needs_starttls(hub):
                server.starttls(context=trust(hub))
            server.ehlo_or_helo_if_needed()
            if token:
                _log_in_with_token(server, smtp.user, token)
            elif secret := password(hub):
                server.login(smtp.user, secret)
            yield server
            with suppress(OSError):
                server.quit()
    except (OSError, ValueError) as error:
        cause = _explained(error)
        if server is None and isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLCertVerificationError):
            cause = "it does not speak TLS from the first byte; set smtp.implicit_tls = false"
        elif server is None and isinstance(error, smtplib.SMTPServerDisconnected):
            cause = "it sends no greeting; if it speaks TLS from the first byte, set smtp.implicit_tls = true"
        elif server and smtp.password_file and _offers_tokens(server) and _is_of_the_login(error):
            cause = f"{one_line(cause, 250)}; if it has retired passwords, set smtp.token_url"
        kind = LoginRefused if isinstance(error, smtplib.SMTPAuthenticationError) else HubError
        cause = cause.replace(token, "(the token)") if token else cause
        raise kind(one_line(f"SMTP server {smtp.host}:{smtp.port}: {cause}", 400)) from None


def _offers_tokens(server: smtplib.SMTP) -> bool:
    return "XOAUTH2" in server.esmtp_features.get("auth", "").upper().split()


def _is_of_the_login(error: Exception) -> bool:
    """smtplib raises its base class when it knows none of the server's ways to log in."""
    return type(error) in (smtplib.SMTPAuthenticationError, smtplib.SMTPException)


def _log_in_with_token(server: smtplib.SMTP, user: str, token: str) -> None:
    if not _offers_tokens(server):
        raise smtplib.SMTPNotSupportedError("it does not offer XOAUTH2")
    login = f"user={user}\1auth=Bearer {token}\1\1"
    # A server that refuses the token sends a challenge first, and wants an empty line for it.
    lines = itertools.chain([login], itertools.repeat(""))
    # A login that is too long for the command follows on a line of its own (RFC 4954, 4).
    fits = len(b"AUTH XOAUTH2 %s\r\n" % base64.b64encode(login.encode())) <= _LONGEST_LINE
    server.auth("XOAUTH2", lambda challenge=None: next(lines), initial_response_ok=fits)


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
    if isinstance(error, UnicodeError):
        return "the login and the addresses must be ASCII"
    return str(error) if isinstance(error, OSError) else "the address cannot be written in a mail"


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
    if not _DOMAIN.fullmatch(domain := domain.removesuffix(".")):
        raise ValueError("not a domain")
    # A name with a colon or a bracket in it must be quoted, or smtplib would take a part of it for the address.
    return Address(username=name.strip('"'), domain=domain).addr_spec


def trust(hub: Hub) -> ssl.SSLContext:
    return context(_from_file(hub, "ca_file", read_certificates))


def password(hub: Hub) -> str | None:
    return _from_file(hub, "password_file", read_password)


def token_files(hub: Hub) -> tuple[str, str | None]:
    """The client's secret, and the certificates to trust at the token server."""
    # No secret ends in a space, but Windows's echo adds one.
    secret = (_from_file(hub, "client_secret_file", read_password) or "").strip()
    return secret, _from_file(hub, "token_ca_file", read_certificates)


def _from_file(hub: Hub, setting: str, read: Callable[[Path], str]) -> str | None:
    file = getattr(hub.settings.smtp, setting)
    try:
        return read(hub.home.path / file) if file else None
    except HubError as error:
        raise HubError(f"smtp.{setting}: {error}") from None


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
    # A fault in the operator's address must not stop other people's mail.
    with suppress(ValueError):
        if (operator := _on_the_wire(hub.settings.hub.operator_email)).isascii():
            message["Reply-To"] = operator
    message["Subject"] = one_line(mail.subject)
    message["Date"] = formatdate(mail.queued_at, usegmt=True)
    # The same on every try, so that a mail sent twice around a crash shows as one.
    message["Message-ID"] = f"<{mail.id}.{int(mail.queued_at * 1000)}@{sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(mail.body, cte="7bit" if mail.body.isascii() and _fits(mail.body) else "quoted-printable")
    return message


def _fits(body: str) -> bool:
    return max(map(len, body.split("\n"))) < 998
