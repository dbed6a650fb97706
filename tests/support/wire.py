"""HTTP written out byte by byte over a TLS socket."""

import http.client
import socket
import ssl

from lxml import etree

from tests.support.documents import ROOT

CONTENT_TYPE = "multipart/form-data; boundary=EBTpart"


def connect(local, source="127.0.0.1", context=None):
    context = context or ssl.create_default_context(cafile=local.certificate)
    plain = socket.create_connection(("127.0.0.1", local.hub.settings.listen.port), 30, (source, 0))
    return context.wrap_socket(plain, server_hostname="127.0.0.1")


def login(member, request_type, **further):
    return {
        "sender": member.id,
        "user_id": member.user,
        "user_password": member.password,
        "request_type": request_type,
    } | further


def form(fields, end=b"\r\n"):
    body = b""
    for name, value in fields.items() if isinstance(fields, dict) else fields:
        content = value if isinstance(value, bytes) else value.encode()
        body += end.join([b"--EBTpart", f'Content-Disposition: form-data; name="{name}"'.encode(), b"", content, b""])
    return body + b"--EBTpart--" + end


def head(length, line="POST /mailbox HTTP/1.1", content_type=CONTENT_TYPE, further=""):
    size = "Transfer-Encoding: chunked" if length is None else f"Content-Length: {length}"
    return f"{line}\r\nHost: hub\r\nContent-Type: {content_type}\r\n{size}\r\n{further}\r\n".encode()


class Reply:
    """Every XML answer that any test reads is held against the Response schema."""

    def __init__(self, connection):
        response = http.client.HTTPResponse(connection)
        response.begin()
        self.status, self.headers, self.body = response.status, response.headers, response.read()
        if self.headers["Content-Type"].startswith("text/xml") or self.status != 200:
            self.xml = etree.fromstring(self.body)
            etree.XMLSchema(file=str(ROOT / "schemas" / "Response.xsd")).assertValid(self.xml)
            assert self.xml.findtext("HTTP_RESPONSE/STATUS_CODE") == str(self.status)
            self.error = self.xml.findtext("ERROR")
            self.listed = [entry.get("doc_id") for entry in self.xml.iter("DOCUMENT")]


def send(local, data, source="127.0.0.1"):
    with connect(local, source) as connection:
        connection.sendall(data)
        return Reply(connection)


def post(local, fields, source="127.0.0.1", **options):
    body = form(fields)
    return send(local, head(len(body), **options) + body, source)
