"""A proxy in front of a sound hub. It has that hub's key, so it can make it seem faulty in any way."""

import http.client
import re
import socket
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass

from ebthub.mailbox import forms
from tests.support import wire
from tests.support.peer import fields_of, response


@dataclass
class Exchange:
    line: bytes
    fields: dict
    status: int = 0
    body: bytes = b""
    server: str = "proxy/1"

    @property
    def kind(self):
        return self.fields.get("request_type", b"").decode()


class Proxy:
    def __init__(self, local, gpg, own_key, their_key, stranger):
        self.local, self.gpg, self.own_key, self.their_key, self.stranger = local, gpg, own_key, their_key, stranger
        self.fault = Sound(self)
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.url = f"https://127.0.0.1:{self.socket.getsockname()[1]}/mailbox"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.socket.shutdown(socket.SHUT_RDWR)
        self.socket.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self.socket.accept()[0],), daemon=True).start()

    def _serve(self, plain):
        fault = self.fault
        with suppress(OSError), plain, fault.context().wrap_socket(plain, server_side=True) as client:
            client.settimeout(1.5)
            with client.makefile("rb") as stream:
                try:
                    line = stream.readline().strip()
                except TimeoutError:
                    fault.on_silence(client)
                    return
                if not line:
                    return
                body = stream.read(int(http.client.parse_headers(stream)["Content-Length"]))
            boundary = body.split(b"\r\n")[0][2:].decode()
            exchange = Exchange(line, fields_of(f"multipart/form-data; boundary={boundary}", body))
            fault.before(exchange)
            if not exchange.status:
                self._forward(exchange)
            fault.after(exchange)
            answer(client, exchange.status, exchange.body, exchange.server)

    def _forward(self, exchange):
        body = wire.form(exchange.fields)
        reply = wire.send(self.local, wire.head(len(body), exchange.line.decode()) + body)
        exchange.status, exchange.body = reply.status, reply.body


def answer(client, status, body, server="proxy/1"):
    head = f"HTTP/1.1 {status} X\r\nServer: {server}\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
    client.sendall(head.encode() + body)


class Sound:
    def __init__(self, proxy):
        self.proxy, self.gpg = proxy, proxy.gpg

    def context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.proxy.local.certificate, self.proxy.local.home / "tls/key.pem")
        return context

    def on_silence(self, client):
        answer(client, 408, response("").replace(b"200", b"408"))

    def before(self, exchange):
        pass

    def after(self, exchange):
        pass


class Rewriting(Sound):
    """Opens each download, and seals again what `rewrite` makes of it."""

    def __init__(self, proxy):
        super().__init__(proxy)
        self.signer, self.recipient, self.uploads = proxy.own_key, proxy.their_key, []

    def before(self, exchange):
        # The hub's own requests, such as Fates, come at any moment and use the same field.
        if exchange.kind == "Upload" and (sealed := exchange.fields.get(forms.DOCUMENT_FIELD)):
            self.uploads.append(self.gpg.run("--decrypt", data=sealed, check=False).stdout)

    def after(self, exchange):
        if exchange.kind == "Download" and exchange.status == 200:
            content = self.gpg.run("--decrypt", data=exchange.body).stdout
            content = self.answer(content) if b"<PIPEFunctional" in content else self.document(content)
            exchange.body = self.gpg.seal(content, self.signer, self.recipient)

    def answer(self, content):
        return content

    def document(self, content):
        return content


class AcceptsAnyPassword(Sound):
    def before(self, exchange):
        exchange.fields["user_password"] = self.proxy.password.encode()


class WrongStatusCode(Sound):
    def after(self, exchange):
        if exchange.status == 404:
            exchange.status = 400


class ErrorsAsHtml(Sound):
    def after(self, exchange):
        if exchange.status != 200:
            exchange.body = b"<html>Bad request</html>"


class SpeaksHttp10(Sound):
    def before(self, exchange):
        exchange.line = exchange.line.replace(b"HTTP/1.0", b"HTTP/1.1")


class ClosesInSilence(Sound):
    def on_silence(self, client):
        pass


class SwallowsUploads(Sound):
    def before(self, exchange):
        if exchange.kind == "Upload":
            exchange.status, exchange.body = 200, response('<UPLOAD doc_id="swallowed"/>')


class SendsNoAcknowledgement(Sound):
    def after(self, exchange):
        exchange.body = re.sub(rb"<DOCUMENT [^>]*Functional[^>]*>", b"", exchange.body)


class HidesItsTestParticipants(Sound):
    def after(self, exchange):
        exchange.body = re.sub(rb"<SUBSCRIBER [^>]*TEST-RETAILER[^>]*>", b"", exchange.body)


class AllowsOldTls(Sound):
    def context(self):
        context = super().context()
        context.set_ciphers("ALL:@SECLEVEL=0")
        context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
        return context


class WrongCertificate(Sound):
    def context(self):
        context = super().context()
        context.load_cert_chain(*self.proxy.other_certificate)
        return context


class WrongAcknowledgementType(Rewriting):
    def answer(self, content):
        return content.replace(b'"PartialAccept"', b'"Accept"')


class BlamesTheWrongTransaction(Rewriting):
    def answer(self, content):
        return content.replace(b'"Accept"', b'"Reject"', 1)


class InvalidAcknowledgement(Rewriting):
    def answer(self, content):
        return content.replace(b"CreationDate", b"Created")


class ForwardsBadTransactions(Rewriting):
    def document(self, content):
        return self.uploads[-1]


class MergesDocuments(Rewriting):
    def document(self, content):
        others = [each for each in self.uploads[1:] if each != content]
        extra = re.search(rb"<PIPTransaction.*</PIPTransaction>", others[0], re.S)[0] if others else b""
        return content.replace(b"</PIPEDocument>", extra + b"</PIPEDocument>")


class AltersContent(Rewriting):
    def document(self, content):
        return content.replace(b"<AccountNumber>", b"<AccountNumber>9")


class EncryptsForTheWrongKey(Rewriting):
    def answer(self, content):
        self.recipient = self.proxy.stranger
        return content


class SignsWithTheWrongKey(Rewriting):
    def answer(self, content):
        self.signer = self.proxy.stranger
        return content


class ChangesVersion(Sound):
    def after(self, exchange):
        exchange.server = f"proxy/{exchange.fields['sender'].decode()}"
