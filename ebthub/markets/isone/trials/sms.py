"""OUR STAND-IN for ISO New England's SMS, on loopback. It is not the ISO's software.

The paths, fields and page markers are from the ISO's specification. What it does on a fault is our guess.
"""

import email
import secrets
import ssl
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl

from ebthub.markets.isone.trials.sms_books import Books, page
from ebthub.web.tls import write_self_signed

_COOKIE = "SMS_STL_SESSIONID"
_CONTRACTS, _ASSETS, _BIDS = "sms_oper_contract", "sms_oper_lfrassetassign", "sms_oper_lfrbidding"
_LOGINS = {_CONTRACTS: "main", _ASSETS: "assetSelect", _BIDS: "biddingHome"}


@dataclass(frozen=True)
class Asked:
    method: str
    path: str
    # From the query or the body, in the order sent.
    fields: dict[str, str]
    # By field: each file's name and content.
    files: dict[str, tuple[str, bytes]]
    session_id: str


@dataclass(frozen=True)
class Reply:
    status: int
    body: str = ""
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass
class _Session:
    app: str
    token: str = field(default_factory=lambda: secrets.token_hex(16))
    found: list[int] | None = None


class StandIn:
    """It makes its own certificate, and the one client certificate that it admits."""

    def __init__(self, folder: Path) -> None:
        self.ca, self.cert, self.key = folder / "server.pem", folder / "client.pem", folder / "client.key"
        write_self_signed(self.ca, folder / "server.key", "ebthub's stand-in for the SMS")
        write_self_signed(self.cert, self.key, "Test Participant")
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(self.ca, folder / "server.key")
        self.tls.load_verify_locations(self.cert)
        self.tls.verify_mode = ssl.CERT_REQUIRED
        self.books = Books()
        self.sessions: dict[str, _Session] = {}
        self.asked: list[Asked] = []
        self._server = _Server(self)
        self.url = f"https://127.0.0.1:{self._server.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_error: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def answer(self, asked: Asked) -> Reply | None:
        """None would drop the connection."""
        app, _, place = asked.path.lstrip("/").partition("/")
        if app not in _LOGINS:
            return Reply(404, page("There is no such application."))
        if (asked.method, place) == ("GET", _LOGINS[app]):
            return self._log_in(app)
        session = self.sessions.get(asked.session_id)
        if session is None or session.app != app:
            return Reply(302, headers={"Location": f"{self.url}/{app}/{_LOGINS[app]}"})
        try:
            step = self._contracts if app == _CONTRACTS else self._reserves
            return step(session, f"{asked.method} {place}", asked) or Reply(404, page("There is no such page."))
        except (KeyError, ValueError):
            return Reply(400, page("A field is missing or malformed."))

    def _log_in(self, app: str) -> Reply:
        self.sessions[name := secrets.token_hex(16)] = _Session(app)
        headers = {"Set-Cookie": f'{_COOKIE}={name}; Version=1;Path=/{app}; Comment="A session of the stand-in";'}
        if app == _CONTRACTS:
            return Reply(302, headers={**headers, "Location": f"{self.url}/{app}/contractMain.jsp"})
        return Reply(200, page("Forward Reserve"), headers)

    def _contracts(self, session: _Session, request: str, asked: Asked) -> Reply | None:
        if request == "GET contractMain.jsp":
            return Reply(200, page("Contracts"))
        if request != "POST main":
            return None
        if asked.files:
            return Reply(200, self.books.take_contracts(*asked.files["file"]))
        if asked.fields["servlet_action"] == "SEARCH_CONTRACT":
            criteria = (asked.fields[name] for name in ("contractTypeSelect", "startDateField", "endDateField"))
            session.found, listing = self.books.search(*criteria)
            return Reply(200, listing)
        if asked.fields["servlet_action"] == "DOWNLOAD_FILE" and session.found is not None:
            return Reply(200, self.books.contracts_file(session.found), {"Content-Type": "text/xml"})
        return None

    def _reserves(self, session: _Session, request: str, asked: Asked) -> Reply | None:
        if request == "GET fileUpload":
            token = f'<input type="hidden" name="_csrf" value="{session.token}">'
            return Reply(200, page(f'<div class="upload_frame"><form name="UploadForm">{token}</form></div>'))
        if request == "POST fileUpload/submit":
            if asked.fields.get("_csrf") != session.token:
                return Reply(403, page("The CSRF token is wrong."))
            if (asked.fields["submitFile"], asked.fields["action"]) != ("Submit", "FILEUPLOAD"):
                return None
            return Reply(200, self.books.take_reserves(asked.files["browseFile"][1], is_bid=session.app == _BIDS))
        if request == "GET fileDownload" and session.app == _ASSETS:
            file = self.books.assignments_file(asked.fields["beginDate"], asked.fields["endDate"])
            disposition = 'attachment;filename="asset_assignments.txt";'
            return Reply(200, file, {"Content-Type": "text/plain", "Content-Disposition": disposition})
        return None


class _Server(ThreadingHTTPServer):
    def __init__(self, stand_in: StandIn) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.stand_in = stand_in

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with self.stand_in.tls.wrap_socket(request, server_side=True) as secure:
                super().finish_request(secure, client_address)
        except OSError:
            # A client that was refused, or that left.
            pass


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

    def do_GET(self) -> None:
        self.server.stand_in.asked.append(asked := self._asked())
        reply = self.server.stand_in.answer(asked)
        if reply is None:
            self.close_connection = True
            return
        body = reply.body.encode()
        self.send_response(reply.status)
        for name, value in {"Content-Type": "text/html", "Content-Length": str(len(body)), **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are kept in `asked` instead."""

    def _asked(self) -> Asked:
        path, _, query = self.path.partition("?")
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get_content_type() == "application/x-www-form-urlencoded":
            query = body.decode()
        fields, files = dict(parse_qsl(query, keep_blank_values=True)), {}
        if self.headers.get_content_type() == "multipart/form-data":
            head = f"Content-Type: {self.headers['Content-Type']}\r\n\r\n".encode()
            parts: Any = email.message_from_bytes(head + body).get_payload()
            for part in parts:
                name, content = part.get_param("name", header="content-disposition"), part.get_payload(decode=True)
                if part.get_filename():
                    files[name] = part.get_filename(), content
                else:
                    fields[name] = content.decode()
        cookie = SimpleCookie(self.headers.get("Cookie", "")).get(_COOKIE)
        return Asked(self.command, path, fields, files, cookie.value if cookie else "")
