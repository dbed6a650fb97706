from sqlalchemy import select

from ebthub.core.parties import hub_keys, parties, party_keys
from ebthub.core.work import jobs, timetable
from ebthub.core.work.timetable import Task
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from tests.support import wire
from tests.support.documents import DISTRIBUTOR, RETAILER, document
from tests.support.peer import ScriptedPeer
from tests.support.processes import second_node
from tests.support.rig import Rig


def test_two_nodes_serve_one_hub(box, gpg, postgres):
    rig = Rig(
        box,
        gpg,
        {"database.url": postgres.new_database(), "workers.lease": 3, "peers.pull_interval": 0.5, "peers.timeout": 200},
    )
    nodes = [rig.local, second_node(box, rig.local)]
    peer, retailer = ScriptedPeer(rig), rig.members[RETAILER]
    peer.script["Directory"] = peer.stall
    box.start(*nodes)

    def upload(node, content, signer, recipient):
        assert (
            wire.post(node, wire.login(retailer, "Upload", ebt_document=gpg.seal(content, signer, recipient))).status
            == 200
        )

    # Keys that are added while both run, and the same documents given to both at once.
    party_key, hub_key = box.make_key("party"), box.make_key("hub")
    rig.change(party_keys.add, rig.read(parties.get, RETAILER), [party_key.public])
    rig.change(hub_keys.add, hub_key)
    contents = []
    while not all("delivered" in node.log.read_text() for node in nodes):
        assert len(contents) < 300
        contents.append(document())
        for node in nodes:
            upload(node, contents[-1], party_key, hub_key.public)
        nodes.reverse()
        wait_for("the jobs", lambda: not rig.read(jobs.waiting))
    assert sorted(rig.collect(DISTRIBUTOR)) == sorted(contents)

    # The poll is stalled, so its node keeps the lease and the other must not start one.
    def polls():
        return sum(request["request_type"] == "Directory" for request in peer.requests)

    wait_for("the first poll", polls)
    holder = rig.read(timetable.every)["pull HUB-B"].node
    assert polls() == 1
    nodes.sort(key=lambda node: not holder.endswith(f":{node.hub.settings.listen.port}"))
    nodes[0].daemon.kill()
    wait_for("the other node to poll", lambda: polls() == 2)
    upload(nodes[1], content := document(), retailer.key, rig.key)
    assert wait_for("the document", lambda: rig.collect(DISTRIBUTOR)) == [content]


def test_a_job_that_another_node_is_claiming_is_skipped_and_not_waited_for(box, gpg, postgres):
    rig = Rig(box, gpg, {"database.url": postgres.new_database()})
    first, second = rig.accept(b"1"), rig.accept(b"2")
    with rig.hub.write() as tx:
        assert jobs.claim(tx, "one", most=1)[0].message_id == first.id
        assert rig.claim("two").message_id == second.id


def test_a_node_that_lost_a_schedule_cannot_finish_it(rig):
    task = Task("poll", 100, None)
    assert rig.change(timetable.claim, task, "one") and not rig.change(timetable.claim, task, "two")
    rig.time += 30
    assert rig.change(timetable.claim, task, "two")
    rig.change(timetable.finish, task, "one", None)
    assert rig.read(lambda tx: tx.value(select(tables.schedules.c.node))) == "two"
