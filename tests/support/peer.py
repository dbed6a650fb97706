"""A scripted server, to play a hub that is not ours: real TLS, and whatever faults a test gives it."""

import email.parser
import http.server
import ssl
import threading
from contextlib import contextmanager, suppress

from ebthub.core.parties import registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.core.work import timetable
from ebthub.core.work.timetable import Task
from ebthub.markets.ontario.peers import polls
from ebthub.markets.ontario.routing import route_info as reading
from ebthub.markets.ontario.routing import routes
from ebthub.web import tls


def response(content):
    return f"<RESPONSE><HTTP_RESPONSE><STATUS_CODE>200</STATUS_CODE></HTTP_RESPONSE>{content}</RESPONSE>".encode()


def route_info(hub_id, **statuses):
    listed = "".join(f'<SUBSCRIBER oeblicense="{name}" status="{status}"/>' for name, status in statuses.items())
    return response(f'<ROUTEINFO><HUB name="A hub" identifier="{hub_id}"/>{listed}</ROUTEINFO>')


def asking_for_a_pause(request, seconds):
    request.wfile.write(b"HTTP/1.1 429 Too Many Requests\r\nRetry-After: %d\r\nContent-Length: 0\r\n\r\n" % seconds)


def fields_of(content_type, body):
    form = email.parser.BytesParser().parsebytes(f"Content-Type: {content_type}\r\n\r\n".encode() + body)
    return {
        part.get_param("name", header="content-disposition"): part.get_payload(decode=True)
        for part in form.get_payload()
    }


@contextmanager
def tls_server(files, handle, ciphers=None):
    """`handle(request, body)` answers with bytes, or (status, bytes), or None if it has written the answer itself."""

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            answer = handle(self, self.rfile.read(int(self.headers["Content-Length"])))
            if answer is None:
                self.close_connection = True
                return
            status, body = answer if isinstance(answer, tuple) else (200, answer)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def handle(self):
            with suppress(OSError):
                super().handle()

        def log_message(self, *arguments):
            pass

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*files)
    if ciphers:
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(ciphers)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class ScriptedPeer:
    def __init__(self, rig, hub_id="HUB-B", **options):
        self.id, self.key, self.rig = hub_id, rig.box.make_key(hub_id), rig
        self.files = rig.box.folder / f"{hub_id}.pem", rig.box.folder / f"{hub_id}.key"
        tls.write_self_signed(*self.files, hub_id)
        self.documents, self.listed, self.requests = {}, [], []
        # By request type, or by doc_id: an answer, or a function that is given the request.
        self.script = {"RouteInfo": route_info(hub_id)}
        self.released = threading.Event()
        self.url = rig.box.closing.enter_context(tls_server(self.files, self._handle)) + "/mailbox"
        rig.box.closing.callback(self.released.set)
        link = {"url": self.url, "ca": self.files[0].read_text(), "remote_user": "us", "remote_password": "our secret"}
        given = Particulars(
            hub_id, hub_id, "their secret", f"{hub_id.lower()}@localhost", "613-555-0100", **link, options=options
        )
        self.party = registration.add_with_keys(rig.hub, "tester", Role.PEER, hub_id, given, [self.key.public])
        rig.members[hub_id] = self

    def offer(self, doc_id, content=b"\x85 sealed"):
        self.documents[doc_id] = content
        self.listed.append(doc_id)

    def stall(self, _request):
        self.released.wait(60)

    def _handle(self, request, body):
        fields = {name: value.decode() for name, value in fields_of(request.headers["Content-Type"], body).items()}
        self.requests.append(fields)
        scripted = self.script.get(fields.get("doc_id") or fields["request_type"])
        if scripted is not None:
            return scripted(request) if callable(scripted) else scripted
        if fields["request_type"] == "Directory":
            # Two at a time, in child elements, and with no word of there being more.
            entries = "".join(f"<File><Doc_ID>{doc_id}</Doc_ID></File>" for doc_id in self.listed[:2])
            return response(f"<Directory>{entries}</Directory>")
        with suppress(ValueError):
            self.listed.remove(fields["doc_id"])
        return self.documents[fields["doc_id"]]


def refresh(peer, **statuses):
    """As the daemon's scheduler would do it."""
    rig, task = peer.rig, Task(polls.routes_task(peer.id), 3600, None)
    rig.time += 6
    rig.change(timetable.hasten, task.name, rig.time)
    assert rig.change(timetable.claim, task, "test")
    rig.change(routes.replace, peer.id, reading.parse(route_info(peer.id, **statuses)))
    rig.change(timetable.finish, task, "test", None)
