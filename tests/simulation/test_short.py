import pytest

from tests.simulation import stories
from tests.simulation.stories import Result, Story


def test_a_short_simulation_breaks_no_promise():
    result = Result()
    with stories.stage() as stage:
        found = [f"Seed {seed}: {broken}" for seed in (1, 2, 3) if (broken := stage.play(stories.draw(seed), result))]
    assert found == []
    assert result.documents > 20


def test_a_hub_that_publishes_out_of_order_is_caught_and_the_story_shrinks():
    needed = [("upload", "D1", "P", "Q"), ("upload", "D2", "P", "Q"), ("claim", "A"), ("claim", "A")]
    needed += [("finish", "A", 1), ("collect", "Q")]
    story = Story(("A", "B"), [("routes", "B", "A"), *needed[:3], ("upload", "D3", "R", "S"), *needed[3:]])
    with stories.stage("order") as stage:
        short, broken = stage.shrink(story, stage.play(story))
    assert (short.steps, str(broken)) == (needed, "Promise 7, overtaken: Q got D2 before D1")


STORIES = {
    "one backup is restored twice, and the clock shows the same time": (
        "AB",
        "upload D1 P Q; restore A command; upload D2 P Q; step_clock A -3; restore A command; upload D3 P Q",
    ),
    "a peer is restored after it has passed over a document that was sent again": (
        "AB",
        "upload D1 Q S; serve A; pull B A; restore A command; upload D2 Q S; serve A; serve B; restore B command",
    ),
    "a peer is restored after it has passed over a document in the other hub's backup": (
        "AB",
        "upload D1 Q S; serve A; back_up A; pull B A; restore A command; upload D2 Q S; serve A; serve B; "
        "restore B command",
    ),
    "a peer is restored after a download that the hub did not note": (
        "AB",
        "upload D1 Q S; serve A; poll B A; fetch B A unnoted; upload D2 Q S; serve A; serve B; restore B command",
    ),
    "a sender has moved back, and its recipient moves on": (
        "AB",
        "upload D1 S R; move S A; upload D2 S R; routes B A; drain A; move S B; upload D3 S R; move R A; "
        "upload D4 S R; pull B A",
    ),
    "a refused document is repeated by way of another hub": (
        "ABC",
        "move S A; move P C; upload D1 P S; routes C A; drain C; remove S; move P B",
    ),
    "a hub's clock is stepped back, and its peer is then restored": (
        "AB",
        "back_up B; step_clock A -200000; upload D1 P R; serve A; serve B; serve A; restore B command",
    ),
    "a hub's clock is stepped ahead before its backup": (
        "AB",
        "step_clock B 200000; back_up B; upload D1 P R; serve A; serve B; serve A; restore B command",
    ),
    "a clock is stepped back while a fate is awaited": (
        "AB",
        "upload D1 R Q; serve B; serve A; serve B; serve B; step_clock B -200000",
    ),
    "a sender's key expires after the sender has left": ("AB", "upload D1 R P; date_key R 700; move R A"),
    "a suspended sender uploads and leaves": ("AB", "suspend R; upload D1 R P; move R A"),
    "a document follows its recipient round three hubs": (
        "ABC",
        "upload D1 Q S; move Q B; finish A 2; upload D3 Q S; move S A; pull C A; finish B 1; finish C 2; serve C; "
        "move S B",
    ),
    "a sender's former hub still seems to claim it": ("ABC", "move S B; upload D8 S P; serve B; serve A; serve A"),
    "a recipient moves away again while its document is handed back": (
        "AB",
        "upload D1 R P; serve B; move P B; move R A; routes A B; serve A; move P A; serve B",
    ),
    "a sender leaves a held document behind": ("AB", "upload D1 S R; wreck B 0 after; move S A; upload D2 S R"),
    "a sender with a held document is claimed by two hubs": (
        "ABC",
        "join P B; upload D1 P R; wreck B 2 after; join P A; upload D2 P R",
    ),
    "a sender follows its held document": (
        "AB",
        "upload D1 P R; drain A; pull B A; wreck B 0 after; move P B; upload D2 P R",
    ),
    "a held document's sender moves between two other hubs": (
        "ABC",
        "upload D1 P R; drain A; pull B A; wreck B 0 after; move P C; upload D2 P R",
    ),
    "a sender comes back to its held document": (
        "AB",
        "upload D1 R Q; wreck B 2 after; move R A; upload D2 R Q; wait 18000; serve B; move R B; join Q B",
    ),
    "a repeat is held for longer than the retention period": (
        "AB",
        "upload D1 P Q; drain A; sync Q; drain A; sync P; repeat D1; wreck A 0 after; age",
    ),
    "a repeat is held until the far hub has pruned its original": (
        "AB",
        "upload D1 P R; serve A; serve B; sync R; serve B; serve A; sync P; repeat D1; wreck A 0 after; age",
    ),
    "a document that has left is requeued after its recipient has come here": (
        "ABC",
        "join R C; serve C; upload D1 R Q; finish C 2; serve A; join Q C; upload D2 R Q; drain C; sync Q; "
        "requeue_since C A; move R A",
    ),
    "a document is requeued between a listing and its download": (
        "AB",
        "upload D1 R Q; serve B; serve A; look Q; requeue A D1; sync Q; look Q",
    ),
    "a peer holds a document for two years": (
        "AB",
        "upload D1 S P; finish B 1; pull A B; remove P; date_key S 700; age",
    ),
    "both a document and its answer are held": (
        "AB",
        "upload D1 Q S; finish A 2; date_key Q 2; move S A; date_key S 2",
    ),
    "a sender with a held document enrols at the hub that its recipient has left": (
        "ABC",
        "upload D1 P S; wreck A 1 after; move S A; join P C; upload D2 P S; serve C; serve C; serve A",
    ),
    "a sender with an unread document enrols at the hub that its recipient has left": (
        "ABC",
        "upload D1 P S; claim A; move S A; join P C; upload D2 P S; serve C; serve C; pull A C; claim A; "
        "finish A 1; collect S",
    ),
    "a document is repeated just before the far hub is restored": (
        "AB",
        "upload D1 Q S; upload D2 Q S; serve A; serve B; serve A; repeat D1; restore B files",
    ),
    "a document is requeued just before the far hub is restored": (
        "AB",
        "upload D1 Q S; upload D2 Q S; serve A; serve B; requeue A D1; restore B command; serve B",
    ),
    "an overdue document is repeated, and is being routed afresh when the far hub is restored": (
        "AB",
        "upload D1 Q S; upload D2 Q S; serve A; pull B A; wait 18000; tick A; repeat D1; finish A 0; "
        "restore B command; serve B",
    ),
    "the later of two documents is requeued just after their recipient has moved": (
        "AB",
        "upload D1 R Q; upload D2 R Q; serve B; join Q B; requeue B D2; sync Q",
    ),
    "a sender that has just moved repeats a document": (
        "ABC",
        "serve A; wait 0; upload D1 R P; serve B; move R A; upload D2 R P; upload D3 R P; repeat D2; serve A",
    ),
    "an original is held unread for two years after its repeat has arrived": (
        "AB",
        "upload D1 Q S; wreck A 0 before; repeat D1; age",
    ),
    "a document is requeued while its answer waits to be sealed afresh": (
        "AB",
        "upload D1 R S; upload D2 R S; serve B; change_key R revoked; requeue B D1; sync S",
    ),
    "a document is requeued while an earlier one's answer waits to be sealed afresh": (
        "AB",
        "upload D1 R S; upload D2 R S; upload D3 R S; serve B; change_key R revoked; requeue B D2; sync S",
    ),
    "a document that the far hub never had is requeued before that hub is restored": (
        "AB",
        "upload D1 Q S; upload D2 Q S; serve A; requeue A D2; restore B command; serve B; sync S",
    ),
    "a queued document is requeued before the far hub is restored": (
        "AB",
        "upload D1 Q S; upload D2 Q S; wreck A 0 after; drain A; requeue A D2; restore B command; serve B; sync S",
    ),
    "a moved sender repeats the later document, and the wait for its former hub runs out": (
        "AB",
        "upload D1 R S; move S A; upload D2 R S; move R A; serve B; repeat D2; step_clock A 200000; serve B; "
        "serve B; serve A",
    ),
    "a sender goes back to the hub that it has just left": (
        "AB",
        "join R A; join S A; routes B A; leave S; leave R; routes A B; upload D1 R S; join R B; upload D2 R S; "
        "serve B; serve A",
    ),
    "a sender that came here and has a held document enrols at the hub that its recipient has left": (
        "ABC",
        "serve A; serve B; move P B; serve A; serve B; serve C; wait 1000; upload D1 P S; wreck B 0 after; move S B; "
        "join P C; upload D2 P S; serve C; serve C; serve B; sync S",
    ),
    "a peer holds a document unread for two years": ("AB", "upload D1 R Q; drain B; pull A B; wreck A 2 after; age"),
    "a sender cannot make a restore good for two years": (
        "AB",
        "date_key R 700; upload D1 R Q; serve B; serve A; upload D2 R P; restore B command; age",
    ),
    "both hubs requeue a document while its recipient goes to and fro": (
        "AB",
        "upload D1 P S; serve A; serve B; sync S; requeue B D1; join S A; requeue A D1; sync S; move S B",
    ),
    "a recipient refuses a document that has followed it, and moves back": (
        "ABC",
        "upload D1 P S; serve A; move S B; serve C; serve C; serve B; collect S; answer S DocReject; move S C",
    ),
    "both hubs are restored, and an old answer fits a document that has been sent again": (
        "AB",
        "upload D1 Q S; upload D2 P S; upload D3 Q S; upload D4 Q S; upload D5 Q S; serve A; serve B; "
        "restore A files; pull A B; restore B files; upload D6 Q S",
    ),
    "an old answer is judged after the far hub has caught up": (
        "AB",
        "upload D1 Q S; serve A; serve B; restore A files; pull A B; claim A; restore B files; pull B A; "
        "upload D2 Q S; claim A; finish A 1; finish A 0",
    ),
    "a download is lost, and its recipient is away for two years": (
        "ABC",
        "upload D1 P R; drain A; serve B; collect R 1 lost; remove R; age",
    ),
    "a download is not noted, and its recipient moves away and back": (
        "ABC",
        "upload D1 P S; serve A; serve C; collect S 2 unnoted; upload D2 P S; serve A; move S B; serve C; join S C",
    ),
    "a download is not noted, and the document follows its recipient away and back": (
        "AB",
        "upload D1 R S; serve B; collect S 2 unnoted; move S A; serve B; serve B; serve A; move S B",
    ),
    "a download is not noted, and its acknowledgement is judged while the recipient is away": (
        "ABC",
        "upload D1 P S; upload D2 P S; upload D3 S R; serve A; serve C; collect S 2 unnoted; upload D4 S R; sync S; "
        "move S A; decide C 2; serve C; join S C",
    ),
    "a sender comes back to a hub that has lost its first document, while the second waits at a peer": (
        "AB",
        "move R A; upload D1 R P; move R B; upload D2 R P; serve B; move R A; restore A files; collect R; serve A",
    ),
    "a hub is restored twice, and its peer's download of the second resent document breaks": (
        "AB",
        "upload D1 P R; upload D2 P R; restore A command; look P; serve A; poll B A; restore A command; "
        "fetch B A cut 0; look P; serve A; wait 60; serve B; sync R",
    ),
    "both hubs are restored, and the download of the second document in a catch-up breaks": (
        "AB",
        "upload D1 Q S; upload D2 Q S; serve A; serve B; restore B command; poll B A; restore A command; "
        "fetch B A cut 0; look Q; serve A; wait 60; serve B; sync S",
    ),
    "a download is lost with its key": ("AB", "upload D1 R S; drain B; collect S 3 lost; change_key S removed"),
}


def parsed(step):
    return tuple(int(word) if word.lstrip("-").isdigit() else word for word in step.split())


@pytest.mark.parametrize("name", STORIES)
def test_the_promises_hold_when(name):
    hubs, steps = STORIES[name]
    with stories.stage() as stage:
        assert stage.play(Story(tuple(hubs), [parsed(step) for step in steps.split(";")])) is None


@pytest.mark.parametrize("new_hub", "AC")
def test_a_document_that_is_pulled_just_after_its_recipient_has_left_follows_it(new_hub):
    steps = f"upload D1 P R; drain A; move R {new_hub}; pull B A; drain B"
    with stories.stage() as stage:
        assert stage.play(Story(tuple("ABC"), [parsed(step) for step in steps.split(";")]), result := Result()) is None
    assert (result.documents, result.excused) == (1, 0)


@pytest.mark.parametrize("change", ["suspend", "remove"])
def test_a_hub_that_has_polled_does_not_accept_what_its_peer_would_reject(change):
    steps = f"{change} R; wait 10; serve A; upload D1 P R; serve A; serve B"
    with stories.stage() as stage:
        assert stage.play(Story(tuple("AB"), [parsed(step) for step in steps.split(";")]), result := Result()) is None
    assert (result.documents, result.excused) == (1, 0)


@pytest.mark.parametrize("meanwhile", ["sync R", "restore A command; look P; serve A"])
def test_what_a_restored_hub_pulls_again_does_not_arrive_twice(meanwhile):
    steps = f"upload D1 P R; serve A; serve B; sync R; restore B command; {meanwhile}; serve B; sync R"
    with stories.stage() as stage:
        assert stage.play(Story(tuple("AB"), [parsed(step) for step in steps.split(";")]), result := Result()) is None
    assert (result.documents, result.excused) == (1, 0)


def test_a_moved_senders_new_hub_waits_for_what_its_former_hub_has_yet_to_judge():
    steps = "upload D1 P R; move P B; upload D2 P R; wait 1; serve B; wait 5; serve B; sync R; serve A; serve B"
    with stories.stage() as stage:
        assert stage.play(Story(tuple("AB"), [parsed(step) for step in steps.split(";")]), result := Result()) is None
    assert (result.documents, result.excused) == (2, 0)


def test_a_moved_senders_copy_stays_behind_what_its_former_hub_passed_on():
    steps = (
        "serve A; wait 0; upload D1 R P; serve B; move R A; upload D2 R P; claim A; wait 1; pull A B; claim A; "
        "finish A 1; repeat D2; claim A; finish A 1; finish A 0; sync P"
    )
    with stories.stage() as stage:
        assert stage.play(Story(tuple("AB"), [parsed(step) for step in steps.split(";")]), result := Result()) is None
    assert (result.documents, result.excused) == (2, 0)
