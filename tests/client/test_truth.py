"""`sync` and `status` never look better than things are."""

import json
import re
import shutil
import socket
import sqlite3
import threading
from contextlib import suppress

import pytest

from ebthub.client import Mailbox, Spoke
from ebthub.client.records import database, uploads
from ebthub.sandbox.process import wait_for
from tests.support.documents import answer_to, bad_enrolment, document, enrolment
from tests.support.peer import fields_of, response, tls_server


def test_each_fate_on_the_way_and_a_far_refusal_reaches_the_senders_screen(spokes):
    sender, recipient = spokes("ER"), spokes("ED", "far")
    sender.drop("one.xml", document(reference="FAR-1", sender=sender.id, recipient=recipient.id))
    sender.run("sync")

    def reaches(fate, words):
        return wait_for(fate, lambda: (now := sender.status("one.xml")[0])["fate"] == fate and words in now["reason"])

    reaches("in transit", "waiting at HUB-B")
    recipient.run("download", json.loads(recipient.run("list", "--json"))[0]["doc_id"])
    reaches("collected", recipient.id)
    said = '<RejectInformation Code="InvalidDocument" Line="7">Sample Consumer has left</RejectInformation>'
    recipient.drop("no.xml", answer_to("FAR-1", "DocReject", recipient.id, sender.id, said))
    recipient.run("upload", recipient.path / "outbox/no.xml")
    reaches("refused", "line 7 (InvalidDocument)")
    assert "fate: refused" in (trace := sender.operator("trace", "FAR-1")) and "Sample Consumer" not in trace
    assert "one.xml was refused" in sender.run("sync", "--strict", code=1)
    assert sender.run("sync", "--strict") == ""
    assert "nothing that you" in recipient.run("status", "FAR-1", code=1)


def test_a_rejection_names_the_file_transaction_line_and_reason(spokes):
    spoke = spokes("ER")
    spoke.drop("two.xml", document(enrolment(), bad_enrolment("T-2"), sender=spoke.id, recipient=spoke.id))
    shown = spoke.run("sync")
    for text in (shown, (spoke.path / "outbox/sent/two.xml.rejected.txt").read_text()):
        assert "two.xml" in text and "transaction T-2, line" in text and "is not a date" in text


@pytest.mark.parametrize(("wrong", "cause"), [("secret.asc", "not registered"), ("hub.asc", "not ours")])
def test_with_a_wrong_key_it_fails_until_the_file_is_dealt_with(spokes, wrong, cause):
    spoke = spokes("ER")
    shutil.copy(spokes("ED", "far").path / wrong, spoke.path)
    spoke.drop("a.xml", document(sender=spoke.id))
    for _ in range(2):
        assert "a.xml: it was not delivered" in (shown := spoke.run("sync", code=1)) and cause in shown
    assert spoke.status()[0]["fate"] == "rejected"
    (spoke.path / "outbox/sent/a.xml").unlink()
    spoke.run("sync")


def test_a_hub_that_speaks_only_the_standard_is_asked_nothing_else(spokes, hubs, tmp_path):
    folder, asked = spokes("ER"), []

    def handle(request, body):
        asked.append((request.path, kind := fields_of(request.headers["Content-Type"], body)["request_type"]))
        return response('<UPLOAD doc_id="U1" received="today"/>' if kind == b"Upload" else "<DIRECTORY/>")

    folder.drop("a.xml", document())
    with tls_server((hubs.near.certificate, hubs.near.home / "tls/key.pem"), handle) as url:
        mailbox = Mailbox(f"{url}/box", "ER", "u", "p", ca=hubs.near.certificate)
        with Spoke(mailbox, folder.path / "secret.asc", folder.path / "hub.asc") as spoke:
            (error,) = spoke.sync(folder.path / "outbox", tmp_path / "in", wait=0).errors
            assert [(each.file, each.fate) for each in spoke.status(inbox=tmp_path / "in")] == [("a.xml", "received")]
    assert error.startswith("a.xml: the hub has not answered U1")
    assert set(asked) == {("/box", b"Upload"), ("/box", b"Directory")}


def test_only_finished_files_go_and_one_that_grows_is_reported(spokes):
    spoke = spokes("ER")
    content, strays = (
        document(sender=spoke.id, recipient=spoke.id),
        ["~$a.xlsx", "Thumbs.db", "a.csv.filepart", "B.TMP"],
    )
    for name in strays:
        spoke.drop(name, content)
    with (spoke.path / "outbox/open.xml").open("wb", buffering=0) as writer:
        writer.write(content)
        assert json.loads(spoke.run("sync", "--json"))["sent"] == []
    spoke.run("sync")
    assert sorted(path.name for path in (spoke.path / "outbox").iterdir()) == sorted([*strays, "sent"])
    (spoke.path / "outbox/sent/open.xml").write_bytes(content + b"\n")
    assert "has since grown" in spoke.run("sync", code=1)


def test_the_hub_is_asked_no_more_about_an_accepted_document_but_its_file_is_still_watched(spokes, monkeypatch):
    spoke, absent = spokes("ER"), spokes("ED")
    spoke.drop("done.xml", content := document(reference="DONE", sender=spoke.id, recipient=spoke.id))
    spoke.drop("open.xml", document(reference="OPEN", sender=spoke.id, recipient=absent.id))
    wait_for("its acceptance", lambda: (spoke.run("sync"), spoke.status("done.xml")[0]["fate"] == "accepted")[1])
    spoke.run("sync")
    awaited, asked, ask = spoke.status("open.xml")[0]["doc_id"], set(), Spoke.ask_status
    monkeypatch.setattr(Spoke, "ask_status", lambda self, doc_ids: asked.update(doc_ids) or ask(self, doc_ids))
    (spoke.path / "outbox/sent/done.xml").write_bytes(content + b"\n")
    assert "done.xml: only its first" in spoke.run("sync", code=1)
    assert asked == {awaited}


def test_accepted_documents_cost_a_sync_no_queries_and_are_followed_for_an_hour(spokes, monkeypatch):
    spoke, queries, connect = spokes("ER"), [], sqlite3.connect

    def traced(*arguments, **options):
        (connection := connect(*arguments, **options)).set_trace_callback(queries.append)
        return connection

    def queries_of_a_sync_after(*names):
        for name in names:
            spoke.drop(f"{name}.xml", document(enrolment(name), reference=name, sender=spoke.id, recipient=spoke.id))
        wait_for("acceptance", lambda: (spoke.run("sync"), {e["fate"] for e in spoke.status()} == {"accepted"})[1])
        spoke.run("sync")
        with monkeypatch.context() as patches:
            patches.setattr(sqlite3, "connect", traced)
            queries.clear()
            spoke.run("sync")
        return len(queries)

    assert 0 < queries_of_a_sync_after("A") == queries_of_a_sync_after("B", "C", "D")

    def reported_after_growth_of(name):
        (spoke.path / f"outbox/sent/{name}.xml").write_bytes(b" " * 100_000)
        return sorted(re.findall(r"(\w)\.xml: only its first", spoke.run("sync", code=1)))

    assert reported_after_growth_of("A") == ["A"]
    monkeypatch.setattr(uploads, "_LATEST", 0)
    assert reported_after_growth_of("B") == ["A"], "B is no longer among the latest, and waits for the end of its hour"
    with database.opened(spoke.path / "inbox") as records, records:
        records.execute("UPDATE documents SET changed_at = changed_at - 3601")
    assert reported_after_growth_of("B") == ["A", "B"]
    assert reported_after_growth_of("C") == ["A", "B"], "the hour of C is over"


def test_a_long_name_can_be_used_again_and_a_windows_path_is_found(spokes):
    spoke = spokes("ER")
    settings = spoke.path / "spoke.toml"
    settings.write_text(settings.read_text().replace('outbox = "outbox"', r"outbox = '.\outbox'"), "utf-16")
    for _ in range(2):
        spoke.drop("é" * 120 + ".xml", document(bad_enrolment(), sender=spoke.id))
        spoke.run("sync")
    (sent,) = (spoke.path / "outbox").iterdir()
    assert (sent.name, len(list(sent.iterdir()))) == ("sent", 4)
    settings.write_text(settings.read_text("utf-16").replace(".\\outbox", "data\\outbox"))
    assert "is a Windows path" in spoke.run("sync", code=1)


@pytest.fixture
def proxy():
    """Its URL, and the requests that it has had."""
    asked = []

    def pump(source, target):
        with suppress(OSError), target:
            while data := source.recv(65536):
                target.sendall(data)

    def serve():
        with suppress(OSError):
            while client := server.accept()[0]:
                asked.append(head := client.recv(4096).decode())
                far = socket.create_connection(("127.0.0.1", int(head.split()[1].rpartition(":")[2])))
                client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                for ends in ((client, far), (far, client)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://me:p%40ss@127.0.0.1:{server.getsockname()[1]}", asked


def test_the_spoke_and_the_hub_each_use_their_proxy(spokes, proxy, monkeypatch):
    spoke, (url, asked) = spokes("ER"), proxy
    monkeypatch.setenv("HTTPS_PROXY", url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    spoke.run("list")
    assert asked == []
    monkeypatch.setenv("NO_PROXY", "")
    spoke.run("list")
    monkeypatch.setenv("EBTHUB_PEERS__PROXY", url)
    assert "subscriber(s)" in spoke.operator("routes", "refresh")
    assert len(asked) == 2 and all(each.startswith("CONNECT 127.0.0.1:") and "bWU6cEBzcw==" in each for each in asked)
