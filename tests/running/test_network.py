import itertools
import json
import ssl
from collections import Counter

from sqlalchemy import func, select

from ebthub.core.alerts import alerts
from ebthub.core.work import jobs
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from tests.support import wire
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, document, reference_of
from tests.support.ntp import ntp_server
from tests.support.peer import ScriptedPeer, route_info
from tests.support.rig import Rig


def test_three_hubs_lose_and_double_nothing_though_one_stops_midway(box):
    hubs = [box.hub(f"HUB-{name}", settings={"peers.pull_interval": 0.5, "workers.count": 1}) for name in "ABC"]
    for pair in itertools.combinations(hubs, 2):
        box.peer(*pair)
    spokes = {f"ON-{local.id}": box.spoke(box.subscriber(local, f"ON-{local.id}")) for local in hubs}
    box.start(*hubs)
    sent, arrived, answers = Counter(), Counter(), Counter()

    def send_round(senders):
        for sender, recipient in itertools.product(senders, spokes):
            spokes[sender].send(content := document(sender=sender, recipient=recipient))
            sent[recipient, content] += 1

    def collect():
        for party, spoke in spokes.items():
            for entry in spoke.mailbox.directory():
                content = spoke.receive(entry.doc_id)
                if spoke.acknowledge(content):
                    arrived[party, content] += 1
                else:
                    answers[Answer(content).original, Answer(content).status] += 1

    def all_closed():
        collect()
        unclosed = select(func.count()).select_from(tables.deliveries).where(tables.deliveries.c.state != "closed")
        for local in hubs:
            with local.hub.read() as tx:
                if tx.value(unclosed) or jobs.waiting(tx):
                    return False
        return arrived.keys() == sent.keys()

    send_round(spokes)
    wait_for("the first round", all_closed, pause=0.2)
    send_round(spokes)
    hubs[1].stop()
    send_round(["ON-HUB-A", "ON-HUB-C"])
    hubs[1].start()
    send_round(spokes)
    wait_for("everything", all_closed, pause=0.2)

    assert arrived == sent
    assert answers == Counter((reference_of(content), "Accept") for _, content in sent)
    for local in hubs:
        ebthub("archive", "verify", "--home", local.home)
        with local.hub.read() as tx:
            assert alerts.listing(tx) == []
        assert "Traceback" not in local.log.read_text()


def test_a_stalling_peer_delays_neither_another_peer_nor_a_shutdown(box, gpg):
    rig = Rig(box, gpg, {"peers.timeout": 300})
    stalling, healthy = ScriptedPeer(rig, "HUB-B"), ScriptedPeer(rig, "HUB-C")
    stalling.script |= {"Directory": stalling.stall, "RouteInfo": stalling.stall}
    healthy.script["RouteInfo"] = route_info("HUB-C", FAR="good")
    healthy.offer("one", gpg.seal(content := document(sender="FAR"), healthy.key, rig.key))
    rig.local.start()
    assert wait_for("the document", lambda: rig.collect(DISTRIBUTOR)) == [content]
    assert len(stalling.requests) == 2
    assert rig.local.stop() in (0, -15)
    assert "Traceback" not in rig.local.log.read_text()


def test_a_running_hub_watches_its_clock_disk_and_certificate(box, smtp):
    with ntp_server() as ntp:
        ntp.offset = 60
        settings = {"ntp.servers": [ntp.address], "ntp.interval": 0.5, "storage.min_free": 10**15, **smtp.settings}
        local = box.hub("HUB-A", settings=settings)
        member, home = box.subscriber(local, RETAILER), ("--home", local.home)
        local.start()
        wait_for("both alerts", lambda: smtp.about("behind it") and smtp.about("uploads are refused"))
        standing = {
            row["duty"]: row["standing"]
            for row in json.loads(ebthub("status", "--json", *home, code=2).stdout)["duties"]
        }
        assert (standing["daemon"], standing["storage"], standing[f"clock {ntp.address}"]) == (
            "ok",
            "failing",
            "failing",
        )

    refused = wire.post(local, wire.login(member, "Upload", ebt_document=b"\x85\x01\x0c\x03 sealed"))
    assert (refused.status, refused.headers["Retry-After"]) == (503, "30")

    def served():
        return ssl.get_server_certificate(("127.0.0.1", local.hub.settings.listen.port))

    old = served()
    local.certificate.write_text("half a file")
    assert served() == old
    ebthub("certificate", "renew", *home)
    assert old != served() == local.certificate.read_text()
    assert wire.post(local, wire.login(member, "Directory")).status == 200


def test_doctor_tries_everything_and_says_how_to_mend_it(box, gpg, smtp):
    with ntp_server() as ntp:
        rig = Rig(box, gpg, {"ntp.servers": [ntp.address], "storage.warn_free": 1, **smtp.settings})
        peer = ScriptedPeer(rig)

        def failing(code):
            results = json.loads(ebthub("doctor", "--json", "--home", rig.local.home, code=code).stdout)
            assert all(result["remedy"] for result in results if result["standing"] != "ok")
            return {result["check"]: result["detail"] for result in results if result["standing"] == "failing"}

        assert failing(0) == {}
        ntp.stratum, peer.script["RouteInfo"] = 4, (403, b"")
        rig.hub.home.vault_key_file.chmod(0o644)
        (rig.local.home / "tls/key.pem").write_bytes(peer.files[1].read_bytes())
        found = failing(1)
    assert found.keys() == {"vault.key", "TLS", f"NTP {ntp.address}", "login at HUB-B"}
    assert found["login at HUB-B"] == "it answered 403"
    with rig.hub.home.settings_file.open("a") as file:
        file.write("\n[limit]\nsize = 1\n")
    assert "limit.size" in failing(1)["settings and database"]
