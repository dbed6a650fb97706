from tests.simulation import stories
from tests.simulation.stories import Result, Story


def test_a_short_simulation_breaks_no_promise():
    result = Result()
    with stories.stage() as stage:
        found = [f"Seed {seed}: {broken}" for seed, _, broken in stage.search(1, 360, result)]
    assert found == []
    assert result.documents > 20


def test_a_hub_that_publishes_out_of_order_is_caught_and_the_story_shrinks():
    needed = [("upload", "D1", "P", "Q"), ("upload", "D2", "P", "Q"), ("claim", "A"), ("claim", "A")]
    needed += [("finish", "A", 1), ("collect", "Q")]
    story = Story(("A", "B"), [("routes", "B", "A"), *needed[:3], ("upload", "D3", "R", "S"), *needed[3:]])
    with stories.stage("order") as stage:
        short, broken = stage.shrink(story, stage.play(story))
    assert (short.steps, str(broken)) == (needed, "Promise 7, overtaken: Q got D2 before D1")


def test_a_sender_keeps_its_order_when_it_has_moved_back_and_its_recipient_moves_on():
    moves = [("move", "S", "A"), ("upload", "D1", "S", "R"), ("routes", "B", "A"), ("drain", "A"), ("move", "S", "B")]
    then = [("upload", "D2", "S", "R"), ("move", "R", "A"), ("upload", "D3", "S", "R"), ("pull", "B", "A")]
    with stories.stage() as stage:
        assert stage.play(Story(("A", "B"), [("upload", "D0", "S", "R"), *moves, *then])) is None
