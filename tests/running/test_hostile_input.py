import resource
from contextlib import ExitStack

import psutil

from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import messages
from ebthub.sandbox.process import wait_for
from tests.support import wire
from tests.support.documents import DISTRIBUTOR, RETAILER, document
from tests.support.forked import UNFORKED
from tests.support.processes import sabotaged
from tests.support.rig import Rig

MB = 2**20


def fate(rig, message):
    return wait_for("its fate", lambda: (found := rig.read(messages.get, message.id)).state != "received" and found, 90)


def test_a_document_that_crashes_or_hangs_its_worker_three_times_is_held_and_the_rest_flow_on(box, gpg):
    rig = Rig(box, gpg, {"workers.timeout": 8, "workers.count": 4})
    poisons = [rig.upload(document(reference=f"POISON-{kind}")) for kind in ("HANG", "CRASH", "RAISE")]
    rig.local.launch(sabotaged(rig.local)[0]).await_listening()
    assert fate(rig, rig.upload(document(sender=DISTRIBUTOR, recipient=RETAILER), DISTRIBUTOR)).state == "delivered"
    assert rig.read(messages.get, poisons[0].id).state == "received"

    held = [fate(rig, message) for message in poisons]
    assert {message.state for message in held} == {"held"}
    for message, cause in zip(held, ("workers.timeout", "signal 9", "ValueError"), strict=True):
        assert "failed 3 times" in message.cause and cause in message.cause
    assert rig.alerts() == [(Kind.HELD, RETAILER)]
    assert "Sample Consumer" not in rig.local.log.read_text()
    assert fate(rig, rig.upload(document())).state == "delivered"


def test_under_a_memory_cap_each_excess_is_refused_while_another_party_is_served(box, gpg):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    rig = Rig(box, gpg, {"workers.memory": "250 MB", "limits.idle_timeout": 8})
    bombs = {
        "expands to more than the limit": gpg.seal(bytes(400 * MB), rig.members[RETAILER].key, rig.key, "-z1"),
        "entities": b"<!DOCTYPE a ["
        + b"".join(b'<!ENTITY e%d "%s">' % (n, b"&e%d;" % (n + 1) * 10) for n in range(12))
        + b"]><a>&e0;</a>",
        "nest past the limit": b"<a>" * 5_000_000,
    }
    rig.local.launch(UNFORKED).await_listening()
    psutil.Process(rig.local.daemon.process.pid).rlimit(resource.RLIMIT_DATA, (350 * MB, 350 * MB))
    other = box.spoke(rig.members[DISTRIBUTOR])

    def other_is_served():
        receipt = other.send(document(sender=DISTRIBUTOR, recipient=RETAILER))
        return fate(rig, rig.read(messages.find, receipt.doc_id)).state == "delivered"

    with ExitStack() as stack:
        idle = [stack.enter_context(wire.connect(rig.local)) for _ in range(500)]
        assert other_is_served()
        assert wire.send(rig.local, wire.head(300 * MB) + bytes(MB)).status == 413
        for cause, bomb in bombs.items():
            message = rig.upload(bomb) if bomb.startswith(b"<") else rig.accept(bomb)
            assert other_is_served()
            assert cause in fate(rig, message).cause
        assert {wire.Reply(connection).status for connection in idle} == {503, 408}
    assert "not finished" not in rig.local.log.read_text()
