import asyncio
import base64
import email
import email.policy
import logging
import ssl
from contextlib import contextmanager

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from ebthub.sandbox.process import free_port

logging.getLogger("mail.log").setLevel(logging.ERROR)


class MailServer:
    def __init__(self, port):
        self.port = port
        self.settings = {"smtp.host": "127.0.0.1", "smtp.port": port}
        self.received = []
        self.refused = set()
        # By command and address: an answer, "hang up" or "stall".
        self.troubles, self.troubled = {}, []
        self.token = None

    async def _trouble(self, server, command, address):
        if answer := self.troubles.get((command, address)):
            self.troubled.append(address)
        if answer == "stall":
            await asyncio.Event().wait()
        if answer == "hang up" or (answer or "").startswith("421"):
            server.transport.write(f"{answer}\r\n".encode() * answer.startswith("421"))
            server.transport.close()
        return answer

    async def auth_XOAUTH2(self, server, arguments):
        """As Microsoft and Google describe it. aiosmtpd refuses a command that is over RFC 5321's length."""
        login = base64.b64decode(arguments[1]) if arguments[1:] else await server.challenge_auth("")
        if login == f"user=hub@localhost\1auth=Bearer {self.token}\1\1".encode():
            return AuthResult(success=True)
        assert await server.challenge_auth('{"status": "401"}') == b""
        return AuthResult(success=False, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        # As Postfix does with reject_non_fqdn_helo_hostname: not at EHLO, but here.
        if "." not in session.host_name or session.host_name in self.refused:
            return "504 need a fully qualified hostname"
        if address in self.refused:
            return "550 no such mailbox"
        if trouble := await self._trouble(server, "RCPT", address):
            return trouble
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if trouble := await self._trouble(server, "DATA", envelope.rcpt_tos[0]):
            return trouble
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.received.append((envelope.rcpt_tos, message))
        return "250 OK"

    def about(self, text):
        """Who has had a mail that holds `text`."""
        return sorted(to for everyone, message in self.received if text in message.get_content() for to in everyone)


@contextmanager
def mail_server(port=None, certificate=None, login=None, implicit=False):
    server, options = MailServer(port or free_port()), {}
    if certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*certificate)
        options |= {"ssl_context": context} if implicit else {"tls_context": context, "require_starttls": True}
    if login:
        options |= {
            "auth_required": True,
            "authenticator": lambda *given: AuthResult(success=tuple(given[-1]) == login, handled=False),
        }
    controller = Controller(server, "127.0.0.1", server.port, server_hostname="localhost", **options)
    controller.start()
    try:
        yield server
    finally:
        controller.stop()
