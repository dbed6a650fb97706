import pytest
from sqlalchemy import select

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import HOUR
from ebthub.core.node import run_once
from ebthub.core.parties import parties, registration
from ebthub.core.parties.registration import Particulars
from ebthub.core.work import timetable
from ebthub.mailbox import replies
from ebthub.markets.ontario.alert_kinds import OntarioKind
from ebthub.markets.ontario.peers import polling, polls, pulls
from ebthub.markets.ontario.peers.polling import Peer
from ebthub.markets.ontario.routing.route_info import Listing
from ebthub.sandbox.process import wait_for
from ebthub.store import tables
from tests.support import tcp
from tests.support.commands import ebthub
from tests.support.documents import document
from tests.support.peer import ScriptedPeer, asking_for_a_pause, refresh, response, tls_server
from tests.support.rig import Rig


@pytest.fixture
def peer(rig):
    return ScriptedPeer(rig)


def do(peer, step, **options):
    party = peer.rig.read(parties.get, peer.id)
    return run_once(peer.rig.hub, lambda node: getattr(Peer(node, party), step)(**options))


def pulled(rig):
    return rig.read(lambda tx: tx.values(select(tables.messages.c.origin_id).order_by(tables.messages.c.id)))


@pytest.mark.both_databases
def test_a_pull_drains_the_mailbox_in_order(rig, peer):
    for number in range(5):
        peer.offer(f"doc/{number}")
    assert ebthub("peer", "pull", "--home", rig.local.home).stdout == "HUB-B: fetched 5\n"
    assert pulled(rig) == [f"doc/{number}" for number in range(5)]
    assert peer.requests[0] == {
        "sender": "HUB-A",
        "user_id": "us",
        "user_password": "our secret",
        "request_type": "Directory",
    }
    assert b"our secret" not in b"".join(path.read_bytes() for path in rig.local.home.glob("ebthub.db*"))


def test_a_crash_between_download_and_commit_loses_nothing(rig, peer, monkeypatch):
    peer.offer("one")
    with monkeypatch.context() as patch:
        patch.setattr(pulls, "take", lambda *_: 1 / 0)
        assert do(peer, "drain")[0] == 0
    assert peer.listed == []
    assert do(peer, "drain") == (1, [])


@pytest.mark.both_databases
def test_a_document_that_stays_listed_is_taken_once_unless_it_changes(rig, peer):
    peer.offer("one")
    peer.script["one"] = b"\x85 first"
    for wait in (0, 1, 2 * HOUR):
        rig.time += wait
        do(peer, "drain")
    assert pulled(rig) == ["one"]
    peer.script["one"] = b"\x85 second"
    rig.time += 2 * HOUR
    do(peer, "drain")
    assert pulled(rig) == ["one", "one"]


def test_a_peer_that_misses_our_download_twice_is_soon_asked_a_third_time(rig, peer):
    peer.offer("one")
    peer.script["one"] = b"\x85 first"
    downloads = []
    for wait in (0, 61, 61, 61):
        rig.time += wait
        do(peer, "drain")
        downloads.append(sum(each["request_type"] == "Download" for each in peer.requests))
    assert (downloads, pulled(rig)) == ([1, 2, 2, 3], ["one"])


def cut_short(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 500\r\n\r\n\x85 half")


@pytest.mark.parametrize(
    "fault", [(500, b""), cut_short, response("<ERROR>no</ERROR>"), b""], ids=["500", "cut", "xml", "empty"]
)
def test_a_document_that_will_not_download_is_alerted_and_is_overtaken_only_then(rig, peer, fault):
    for doc_id in ("bad", "good", "better"):
        peer.offer(doc_id)
    peer.script["bad"] = fault
    for _ in range(2):
        assert "fetched 0, but not bad" in rig.command("peer", "pull", "HUB-B", code=1)
    rig.command("peer", "pull", "HUB-B", code=1)
    if fault is cut_short:
        # That may be the line, and not the document.
        assert pulled(rig) == []
        rig.command("release", "bad")
        rig.command("peer", "pull", "HUB-B", code=1)
    assert (pulled(rig), rig.alerts()) == (["good", "better"], [(OntarioKind.NOT_FETCHED, "HUB-B")])
    del peer.script["bad"]
    assert (do(peer, "drain"), rig.alerts()) == ((1, []), [])


NO_SUCH_DOCUMENT = 400, b"<RESPONSE><ERROR>There is no such doc_id in your mailbox.</ERROR></RESPONSE>"


@pytest.mark.both_databases
@pytest.mark.parametrize("is_catching_up", [False, True])
def test_what_an_ebthub_has_withdrawn_holds_nothing_back_and_is_fetched_if_it_is_listed_again(
    rig, peer, is_catching_up
):
    for doc_id in ("gone", "behind"):
        peer.offer(doc_id)
    do(peer, "poll")
    peer.listed.remove("gone")
    peer.script["gone"] = NO_SUCH_DOCUMENT
    assert (do(peer, "drain"), pulled(rig), rig.alerts()) == ((1, []), ["behind"], [])
    rig.time += HOUR
    do(peer, "drain")
    assert [each.get("doc_id") for each in peer.requests].count("gone") == 1

    del peer.script["gone"]
    rig.write(pulls.note_listed, peer.id, [replies.Entry("gone")], only_unknown=is_catching_up)
    assert (do(peer, "drain"), pulled(rig)) == ((1, []), ["behind", "gone"])


@pytest.mark.both_databases
def test_a_withdrawn_document_that_is_back_under_a_new_doc_id_is_not_overtaken(rig, peer):
    for doc_id in ("first", "second"):
        peer.offer(doc_id)
    do(peer, "poll")
    peer.script["first"] = NO_SUCH_DOCUMENT
    peer.listed[0], peer.documents["first anew"] = "first anew", b"\x85 sealed"
    assert (do(peer, "drain"), pulled(rig)) == ((2, []), ["first anew", "second"])


def test_a_withdrawal_between_two_pages_of_a_listing_keeps_the_order(rig, peer, monkeypatch):
    def withdraw_after_the_first_page(tx, peer_id, entries, **options):
        note_listed(tx, peer_id, entries, **options)
        if entries[0].doc_id == "gone":
            pulls.note_withdrawn(tx, pulls.due(tx, peer_id, 1)[0])

    for doc_id in ("first", "second"):
        peer.offer(doc_id)
    files = "".join(f"<File><Doc_ID>{doc_id}</Doc_ID></File>" for doc_id in ("gone", "first", "second"))
    peer.script["Directory"], note_listed = response(f"<Directory>{files}</Directory>"), pulls.note_listed
    monkeypatch.setattr(polling, "PAGE", 2)
    monkeypatch.setattr(pulls, "note_listed", withdraw_after_the_first_page)
    do(peer, "poll")
    do(peer, "fetch")
    del peer.script["Directory"]
    do(peer, "drain")
    assert pulled(rig) == ["first", "second"]


@pytest.mark.parametrize(
    ("listing", "asks"), [(Listing(suspended=False), False), (Listing(suspended=True), True), (None, False)]
)
def test_a_poll_brings_the_route_refresh_forward_only_if_the_peers_routes_differ_from_ours(rig, peer, listing, asks):
    refresh(peer, FAR="good")
    rig.time += 60
    mark = f'routes="{replies.edition_of({"FAR": listing})}"' if listing else ""
    peer.script["Directory"] = response(f'<DIRECTORY ebthub="1" {mark}/>')
    do(peer, "poll")
    assert timetable.is_due(rig.read(timetable.every)[polls.routes_task(peer.id)], rig.time) is asks


def test_a_poll_does_not_shorten_the_back_off_of_a_failing_route_refresh(rig, peer):
    task = timetable.Task(polls.routes_task(peer.id), HOUR, None, HOUR)
    rig.change(timetable.claim, task, "test")
    rig.change(timetable.finish, task, "test", "it answered 500")
    before = rig.read(timetable.every)[task.name].due_at
    peer.script["Directory"] = response('<DIRECTORY ebthub="1" routes="changed"/>')
    do(peer, "poll")
    assert rig.read(timetable.every)[task.name].due_at == before > rig.time + rig.hub.settings.peers.route_refresh_gap


def test_a_withdrawal_brings_the_next_poll_forward_while_other_downloads_go_on(rig, peer):
    def poll_is_due():
        return timetable.is_due(rig.read(timetable.every)[task.name], rig.time)

    def slow(_request):
        wait_for("the next poll to fall due", poll_is_due, 10)
        return b"\x85 sealed"

    task = timetable.Task(polls.pull_task(peer.id), HOUR, None)
    rig.change(timetable.claim, task, "test")
    rig.change(timetable.finish, task, "test", None)
    peer.script |= {"gone": NO_SUCH_DOCUMENT, "slow": slow}
    rig.write(pulls.note_listed, peer.id, [replies.Entry(each, sender=each) for each in ("gone", "slow")])
    assert (poll_is_due(), do(peer, "fetch").fetched) == (False, 1)


def test_a_download_that_overtook_a_withdrawn_document_is_not_dropped(rig, peer):
    """Its answer may have been lost, and then the peer never lists it again."""
    peer.script["begun"] = b"\x85 sealed"
    rig.write(pulls.note_listed, peer.id, [replies.Entry("gone"), replies.Entry("begun")])
    rig.command("release", "gone")
    peer.script["gone"] = NO_SUCH_DOCUMENT
    assert (do(peer, "drain"), pulled(rig)) == ((1, []), ["begun"])


def test_what_only_a_catch_up_lists_is_still_fetched_behind_a_withdrawn_document(rig, peer):
    peer.script |= {"gone": NO_SUCH_DOCUMENT, "collected before": b"\x85 sealed"}
    entries = [replies.Entry("gone"), replies.Entry("collected before")]
    rig.write(pulls.note_listed, peer.id, entries, only_unknown=True)
    assert (do(peer, "drain"), pulled(rig)) == ((1, []), ["collected before"])


def test_a_peer_that_keeps_listing_what_it_has_withdrawn_is_alerted(rig, peer):
    for doc_id in ("gone", "behind"):
        peer.offer(doc_id)
    peer.script["gone"] = NO_SUCH_DOCUMENT
    for _ in range(4):
        assert "no such doc_id" in do(peer, "drain")[1][0]
    assert (pulled(rig), rig.alerts()) == (["behind"], [(OntarioKind.NOT_FETCHED, "HUB-B")])


def test_any_other_400_may_be_a_proxys_and_is_tried_again(rig, peer):
    peer.offer("one")
    do(peer, "poll")
    peer.listed.clear()
    peer.script["one"] = 400, b"<html>Bad Request</html>"
    assert do(peer, "drain") == (0, ["one: it answered 400"])
    del peer.script["one"]
    assert do(peer, "drain") == (1, [])


def test_a_download_that_stalls_lets_only_other_pairs_past(rig, peer):
    def after_the_other(request):
        peer.stall(request)
        return b"\x85 slow"

    pairs = {"slow": "R1", "behind": "R1", "other": "R2"}
    listed = "".join(f'<DOCUMENT doc_id="{name}" sender="S" recipient="{to}"/>' for name, to in pairs.items())
    peer.script |= {"Directory": response(f"<DIRECTORY>{listed}</DIRECTORY>"), "behind": b"\x85 behind"}
    peer.script |= {"slow": after_the_other, "other": lambda _: peer.released.set() or b"\x85 other"}
    do(peer, "poll")
    assert do(peer, "fetch").fetched == 3
    assert [each.get("doc_id") for each in peer.requests] == [None, "slow", "other", "behind"]


def test_an_entry_that_appears_between_two_pages_is_not_overtaken():
    early, late, later, other = (replies.Entry(name, sender) for name, sender in zip("abcd", "SSST", strict=True))
    assert replies.without_gaps([other, late], [early, other, late, later]) == [early, other, late]


def test_the_deadline_covers_the_body_and_so_does_the_size_limit(box, gpg):
    peer = ScriptedPeer(Rig(box, gpg, {"peers.timeout": 0.5, "limits.document_size": 1000}))

    def drip(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 5000\r\n\r\n")
        while not peer.released.wait(0.05):
            request.wfile.write(b" ")

    for stalling in (peer.stall, drip):
        peer.script["Directory"] = stalling
        with pytest.raises(HubError, match=r"no answer within 0\.5 s"):
            do(peer, "poll")
    del peer.script["Directory"]
    peer.offer("huge", bytes(500_000))
    assert "over the limit" in do(peer, "drain")[1][0]


@pytest.mark.parametrize(
    "answer",
    [
        b"<html>Welcome</html>",
        b"",
        response(""),
        response("<DIRECTORY><DOCUMENT id='1'/></DIRECTORY>"),
        response("<DIRECTORY>1, 2, 3</DIRECTORY>"),
        response("<DIRECTORY/>").replace(b"200", b"403"),
        (403, b""),
        (302, b""),
    ],
    ids=range(8),
)
def test_an_answer_that_cannot_be_understood_is_an_alert_and_never_an_empty_mailbox(rig, peer, answer):
    peer.script["Directory"] = answer
    with pytest.raises(HubError):
        do(peer, "poll")
    assert rig.alerts() == [(OntarioKind.PEER_ANSWER, "HUB-B")]
    del peer.script["Directory"]
    do(peer, "poll")
    assert rig.alerts() == []


def test_no_password_goes_to_a_server_that_cannot_be_verified(rig, peer):
    registration.edit(rig.hub, "tester", None, peer.id, Particulars(ca=rig.local.certificate.read_text()))
    with pytest.raises(HubError, match="certificate is not trusted"):
        do(peer, "poll")
    assert peer.requests == []


@pytest.mark.parametrize(
    "entry",
    ['<DOCUMENT doc_id="7"/>', '<Document DOC_ID=" 7 "/>', "<File><Doc_Id>7</Doc_Id></File>", "<DOC_ID>7</DOC_ID>"],
)
def test_a_doc_id_is_read_in_any_form(entry):
    assert replies.directory(response(f"<directory><!-- note -->{entry}</directory>")) == ([replies.Entry("7")], False)


def test_a_download_with_no_length_that_breaks_off_is_fetched_again(rig, peer):
    def half(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n" + sealed[: len(sealed) // 2])
        tcp.reset(request.connection)

    peer.offer("one", sealed := rig.gpg.seal(document(), peer.key, rig.key))
    peer.script["one"] = half
    fetched, (failure,) = do(peer, "drain")
    assert (fetched, "cut short" in failure or "broke off" in failure, pulled(rig)) == (0, True, [])
    del peer.script["one"]
    assert (do(peer, "drain"), pulled(rig)) == ((1, []), ["one"])


@pytest.mark.both_databases
def test_retry_after_pauses_every_request_to_a_peer_but_for_the_duty_to_poll(rig, peer):
    def tasks():
        return {each.name.split()[0] for each in rig.read(lambda tx: list(polling.tasks(None, tx)))}

    peer.offer("one")
    peer.offer("two")
    do(peer, "poll")
    rig.change(timetable.note_success, polls.pull_task(peer.id))
    peer.script["one"] = lambda request: asking_for_a_pause(request, 1800)
    do(peer, "fetch")
    assert (tasks(), [each.get("doc_id") for each in peer.requests]) == (set(), [None, "one"])
    rig.time += 14 * 60 + 1
    assert tasks() == {"pull"} and "it has asked for a pause" in rig.command("status", code=2)
    do(peer, "poll")
    assert tasks() == {"pull", "routes", "fetch"}


def test_old_tls_is_allowed_for_one_peer_by_the_option_that_the_error_names(rig, peer):
    with tls_server(peer.files, lambda *_: response("<DIRECTORY/>"), "ECDHE-ECDSA-AES256-SHA") as url:
        rig.command("peer", "edit", peer.id, "--url", url)
        assert "`--allow old-tls`" in rig.command("peer", "pull", code=1)
        rig.command("peer", "edit", peer.id, "--allow", "old-tls")
        assert "fetched 0" in rig.command("peer", "pull")


@pytest.mark.parametrize(("ends", "is_stored"), [((500, None), True), ((500, 600), False), ((500, 500), True)])
def test_half_a_document_of_a_stated_length_is_stored_only_if_that_is_all_the_peer_has(rig, peer, ends, is_stored):
    peer.offer("one", sealed := rig.gpg.seal(document(), peer.key, rig.key))
    answers = iter(sealed[:end] for end in ends)
    peer.script["one"] = lambda _request: next(answers)
    do(peer, "poll")
    do(peer, "fetch")
    sizes = rig.read(lambda tx: tx.values(select(tables.messages.c.size)))
    assert sizes == [len(sealed[: ends[1]])] * is_stored
