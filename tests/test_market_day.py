"""The market day takes too long for CI, so its documents are checked here."""

from benchmarks import day_plan


def test_the_plan_has_every_transaction_and_no_placeholder(tmp_path, monkeypatch):
    monkeypatch.setattr(day_plan, "_MODELS", 2)
    plan = day_plan.Planner(tmp_path, {"ED": ["ED-2000-0001"], "ER": ["ER-2000-0001"]}).plan(100)
    written = "".join(each.file.read_text() for each in plan)
    assert written.count("<PIPTransaction ") == 100 and day_plan._ACCOUNT not in written
