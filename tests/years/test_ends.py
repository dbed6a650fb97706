"""Everything has an end: held messages, deliveries, pulls, alerts, ids and stored rows."""

import re

import pytest
from sqlalchemy import func, select

from ebthub.archive import retention
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, HOUR
from ebthub.client.records import database
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import deadlines, fates, mailboxes, messages
from ebthub.core.custody.details import Whereabouts
from ebthub.core.hub import Hub
from ebthub.core.node import run_once
from ebthub.core.parties import parties, registration
from ebthub.markets.ontario.peers import far_fates
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.store import tables
from ebthub.store.lifetimes import Lasts
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER, ROOT, answer_to, document
from tests.support.peer import ScriptedPeer, refresh
from tests.support.rig import Rig

RETENTION = 24 * 31 * DAY + HOUR
both_databases = pytest.mark.both_databases


def told(rig, party=RETAILER):
    return [
        mail.body for mail in rig.mails() if mail.address == f"{party.lower()}@localhost" and "given up" in mail.subject
    ]


def give_up(rig, *what, code=0):
    return rig.command("give-up", *what, "--reason", "The firm has closed", code=code)


def count(rig, table):
    return rig.read(lambda tx: tx.value(select(func.count()).select_from(table)))


def finish(rig, reference):
    sent = rig.send(document(reference=reference))
    rig.collect_sealed(DISTRIBUTOR)
    rig.send(answer_to(reference), DISTRIBUTOR)
    rig.collect_sealed(RETAILER)
    return sent


def test_every_table_has_a_rule_and_the_manual_gives_it(tmp_path):
    rules, page = retention.every_lifetime(), (ROOT / "docs" / "retention.md").read_text()
    assert set(rules) == set(tables.every())
    headings = {
        Lasts.AS_ITS_MESSAGE: "Pruned with its message",
        Lasts.BOUNDED: "Bounded",
        Lasts.FOR_GOOD: "Kept on purpose",
    }
    sections = dict(re.findall(r"^### (.*?)\n(.*?)(?=^#)", page, re.S | re.M))
    assert [
        t.name for t, rule in rules.items() if f"`{t.name}`" not in sections[headings.get(rule, "Pruned by age")]
    ] == []
    with database.opened(tmp_path) as records:
        names = [name for (name,) in records.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    assert [name for name in names if f"`{name}`" not in page.partition("## At a spoke")[2]] == ["sqlite_sequence"]


@both_databases
def test_giving_up_on_a_held_message_tells_its_sender_and_lets_the_rest_go(rig):
    rig.let_key_expire(DISTRIBUTOR)
    held = rig.send(first := document(reference="HELD"))
    rig.renew_key(DISTRIBUTOR)
    rig.send(second := document())
    assert "a reason is needed" in rig.command("give-up", held.doc_id, "--reason", " ", code=1)
    give_up(rig, held.doc_id)
    fate = rig.read(fates.of, rig.read(messages.get, held.id))
    assert (fate.fate, "The firm has closed" in fate.reason, rig.alerts()) == ("rejected", True, [])
    assert ["HELD" in each and "The firm has closed" in each for each in told(rig)] == [True]
    assert "The firm has closed" in rig.read(audit.about, held.doc_id)[-1].detail
    assert "not held" in give_up(rig, held.doc_id, code=1)
    rig.send(first)
    assert rig.collect(DISTRIBUTOR) == [second, first]
    rig.command("archive", "verify")


@both_databases
def test_a_delivery_that_was_given_up_never_arrives_and_its_repeat_counts_as_new(rig):
    sent = rig.send(content := document())
    key = rig.members[DISTRIBUTOR].key.public
    rig.change(registration.remove, rig.read(parties.get, DISTRIBUTOR), force=True)
    rig.review()
    assert rig.alerts() == [(Kind.HELD, RETAILER)]
    give_up(rig, "--party", DISTRIBUTOR)
    assert (rig.read(fates.of, sent).fate, rig.alerts(), count(rig, tables.jobs)) == ("rejected", [], 0)
    assert "was not delivered" in told(rig)[0]
    given = registration.Particulars("Back", "back", "password", "back@localhost")
    registration.add_with_keys(rig.hub, "tester", parties.Role.SUBSCRIBER, DISTRIBUTOR, given, [key])
    rig.review()
    assert rig.collect(DISTRIBUTOR) == []
    rig.send(content)
    rig.send(content)
    assert rig.collect(DISTRIBUTOR) == [content]


@pytest.mark.parametrize("how", ["given up", "pruned"])
def test_the_alert_for_an_acknowledgement_that_never_comes_ends(rig, how):
    sent = rig.send(document())
    for party in rig.members:
        rig.collect_sealed(party)
    rig.time += RETENTION
    rig.change(deadlines.report_missed)
    assert rig.alerts() == [(Kind.OVERDUE, DISTRIBUTOR)]
    if how == "pruned":
        rig.command("archive", "prune")
    else:
        assert "not known to have arrived" in give_up(rig, sent.doc_id)
        assert rig.read(fates.of, sent).fate == "collected"
    assert rig.alerts() == []


def drain(rig, peer):
    return run_once(rig.hub, lambda node: Peer(node, peer.party).drain())


@pytest.mark.parametrize("how", ["released", "given up", "left alone"])
def test_a_document_that_a_peer_has_lost_is_not_fetched_for_ever(rig, how):
    peer = ScriptedPeer(rig)
    peer.offer("lost")
    peer.script["lost"] = (404, b"")
    for _ in range(3):
        drain(rig, peer)
    assert len(rig.alerts()) == 1
    if how == "left alone":
        rig.time += 8 * DAY
    else:
        rig.command("release", "lost") if how == "released" else give_up(rig, "lost")
    drain(rig, peer)
    peer.requests.clear()
    rig.time += 365 * DAY
    drain(rig, peer)
    assert (rig.alerts(), [each for each in peer.requests if "doc_id" in each], len(told(rig, peer.id))) == ([], [], 1)


@both_databases
def test_a_document_is_pruned_though_its_sender_left_without_its_acknowledgement(rig):
    rig.send(document(reference="D-1"))
    rig.collect_sealed(DISTRIBUTOR)
    rig.send(answer_to("D-1"), DISTRIBUTOR)
    rig.change(registration.remove, rig.read(parties.get, RETAILER), force=True)
    assert "Removed 0" in rig.command("archive", "prune")
    rig.time += RETENTION
    assert "Removed 2" in rig.command("archive", "prune")
    rig.command("archive", "verify")


@both_databases
@pytest.mark.parametrize(("recipient", "collector"), [("FAR", "HUB-B"), (DISTRIBUTOR, DISTRIBUTOR)])
def test_what_a_peer_or_a_removed_party_never_acknowledged_stays_until_it_is_given_up(rig, recipient, collector):
    refresh(ScriptedPeer(rig), FAR="good")
    rig.send(document(recipient=recipient))
    for party in (RETAILER, collector):
        rig.collect_sealed(party)
    rig.command("subscriber", "remove", DISTRIBUTOR, "--force")
    rig.time += RETENTION
    assert "Removed 0" in rig.command("archive", "prune")
    rig.command("give-up", "--party", collector, "--reason", "Too old")
    assert "Removed 1" in rig.command("archive", "prune")


@both_databases
def test_pruning_leaves_only_what_is_kept_on_purpose_or_bounded(rig):
    drain(rig, peer := ScriptedPeer(rig))
    peer.offer("damaged")
    drain(rig, peer)
    finish(rig, "D-1")
    rig.command(
        "subscriber", "invite", "NEW", "--name", "New", "--email", "new@localhost", "--output", rig.box.folder / "i"
    )
    rig.time += 8 * DAY
    rig.change(alerts.tend)
    pruned = [
        table for table, rule in retention.every_lifetime().items() if rule not in (Lasts.BOUNDED, Lasts.FOR_GOOD)
    ]
    assert sum(bool(count(rig, table)) for table in pruned) >= 12
    rig.time += RETENTION + 14 * DAY
    rig.command("archive", "prune")
    assert [table.name for table in pruned if count(rig, table)] == []


@both_databases
@pytest.mark.parametrize("move", ["none", "restore", "copy to SQLite", "copy to PostgreSQL"])
def test_no_id_is_used_twice_after_the_archive_has_been_emptied(rig, postgres, tmp_path, move):
    finish(rig, "D-1")
    last = rig.read(messages.latest)
    rig.time += RETENTION
    rig.command("archive", "prune")
    assert rig.read(messages.latest) == 0
    home = rig.local.home
    if move == "restore":
        rig.command("backup", tmp_path / "backup")
        ((home := tmp_path / "volume") / "lost+found").mkdir(parents=True)
        ebthub("restore", tmp_path / "backup", "--home", home)
    elif move != "none":
        rig.command("db", "copy", "sqlite:///copy.db" if "SQLite" in move else postgres.new_database())
    with Hub.open(home) as rig.hub:
        assert rig.upload(document()).id > last


def test_pruning_runs_on_a_schedule_only_if_asked_and_only_by_a_good_clock(box, gpg):
    def run(rig):
        async def work(node):
            return [await task.run() for task in await node.read(lambda tx: list(retention.tasks(node, tx)))]

        return run_once(rig.hub, work)

    assert run(Rig(box, gpg, hub_id="HUB-OFF", members=())) == []
    finish(rig := Rig(box, gpg, {"archive.prune_interval": DAY}), "D-1")
    rig.time += RETENTION
    rig.change(alerts.report, Kind.CLOCK, "", "clock", "It is two years ahead.")
    with pytest.raises(HubError, match="clock cannot be trusted"):
        run(rig)
    rig.change(alerts.clear, Kind.CLOCK, "")
    run(rig)
    assert count(rig, tables.messages) == 0


def test_giving_up_on_a_party_ends_what_is_held_for_want_of_its_key(rig):
    rig.let_key_expire(DISTRIBUTOR)
    held = rig.send(document())
    give_up(rig, "--party", DISTRIBUTOR)
    assert (rig.read(fates.of, rig.settled(held)).fate, rig.alerts(), count(rig, tables.jobs)) == ("rejected", [], 0)
    assert len(told(rig)) == 1


@pytest.mark.parametrize("fate", ["held", "in transit", "collected"])
def test_a_sender_is_told_when_a_peer_gives_up_after_months(rig, fate):
    def hear(fate, reason):
        rig.time += 100 * DAY
        asked = rig.read(far_fates.due, "HUB-B")
        rig.change(far_fates._note, asked, {delivery.doc_id: Whereabouts(fate=fate, reason=reason, since="")})

    refresh(ScriptedPeer(rig), FAR="good")
    sent = rig.send(document(recipient="FAR", reference="D-1"))
    rig.collect("HUB-B")
    rig.send(answer_to("D-1", sender="HUB-B"), "HUB-B")
    delivery = mailboxes.onward(rig.read(mailboxes.made_from, sent.id))
    rig.change(far_fates.expect, delivery)
    hear(fate, "at HUB-B")
    hear("rejected", "by HUB-B, whose operator gave up on it")
    mailed = [mail.address for mail in rig.mails() if "whose operator gave up" in mail.body]
    assert mailed == [f"{RETAILER.lower()}@localhost"] * (fate != "collected")
    assert count(rig, far_fates.awaited_fates) == 0
