"""The days on which a set is accepted, and a market's change from one version to the next."""

import json
from datetime import date, datetime

import pytest

from ebthub.basics.stamps import DAY, EST, HOUR
from ebthub.documents.terms import Term
from ebthub.markets.ontario import schema_terms
from tests.families.test_schema_features import doc, plain_set
from tests.families.writing import leaf
from tests.support.documents import DISTRIBUTOR, RETAILER, Answer, document

NEW_YEAR = datetime(2040, 1, 1, tzinfo=EST).timestamp()


def numbered(number, item="<X>1</X>"):
    return doc(item).replace(b"N-1", b"N-%d" % number)


@pytest.fixture
def folder(tmp_path):
    return plain_set(tmp_path, leaf("X", "xs:int"))


@pytest.mark.both_databases
def test_a_set_is_accepted_from_its_first_day_to_the_end_of_its_last(rig, folder):
    rig.command("schemas", "install", folder, "--from", "2040-01-01", "--until", "2040-01-02")
    verdicts = []
    for number, rig.time in enumerate((NEW_YEAR - 1, NEW_YEAR, NEW_YEAR + 2 * DAY - 1, NEW_YEAR + 2 * DAY)):
        verdicts.append(rig.send(numbered(number)).verdict)
    assert verdicts == ["DocReject", "Accept", "Accept", "DocReject"]
    last = rig.collect(RETAILER)[-1]
    assert Answer(last).codes == ["SchemaNotInForce"] and b"from 2040-01-01 until the end of 2040-01-02" in last
    # What was accepted in its time stays so, and its recipient can still answer.
    assert rig.send(numbered(2)).verdict == "Accept"
    assert rig.collect(DISTRIBUTOR) == [numbered(1), numbered(2)]
    listed = json.loads(rig.command("schemas", "list", "--json"))[1]
    assert (listed["from"], listed["until"]) == ("2040-01-01", "2040-01-02")


def test_test_participants_may_use_a_set_early_and_not_late(rig, folder):
    rig.command("schemas", "install", folder, "--from", "2040-01-01", "--until", "2040-01-01")
    for party in (RETAILER, DISTRIBUTOR):
        rig.command("subscriber", "edit", party, "--test")
    assert rig.send(numbered(1)).verdict == "Accept"
    rig.time = NEW_YEAR + DAY
    assert rig.send(numbered(2)).verdict == "DocReject"


def test_what_a_peer_accepted_just_in_time_is_still_taken():
    term, midnight = Term(last=date(2039, 12, 31)), NEW_YEAR
    assert not schema_terms.objection("old", term, midnight + HOUR, is_test=False, grace=4 * HOUR)
    assert schema_terms.objection("old", term, midnight + 4 * HOUR, is_test=False, grace=4 * HOUR)


def test_a_new_version_of_the_same_root_takes_over(rig, folder, tmp_path):
    (tmp_path / "next").mkdir()
    newer = plain_set(tmp_path / "next", leaf("Y", "xs:int"))
    (newer / "set.toml").write_text((newer / "set.toml").read_text().replace('"plain"', '"newer"'))
    rig.command("schemas", "install", folder)
    assert "give the old set a last day" in rig.command("schemas", "install", newer, "--from", "2040-01-01", code=1)
    rig.command("schemas", "schedule", "plain", "--until", "2040-01-10")
    rig.command("schemas", "install", newer, "--from", "2040-01-01")
    assert "already covers" in rig.command("schemas", "schedule", "plain", "--always", code=1)
    verdicts = []
    for number, rig.time in enumerate((NEW_YEAR - DAY, NEW_YEAR, NEW_YEAR + 10 * DAY)):
        verdicts.append([rig.send(each).verdict for each in (numbered(number), numbered(number + 10, "<Y>1</Y>"))])
    assert verdicts == [["Accept", "DocReject"], ["Accept", "Accept"], ["DocReject", "Accept"]]


def test_the_bundled_set_can_be_retired(rig, tmp_path):
    assert "rejected from now on" in rig.command("schemas", "schedule", "pipe-1", "--until", "2020-01-01")
    assert rig.send(document()).verdict == "DocReject"
    (tmp_path / "document.xml").write_bytes(document())
    assert "only until the end of 2020-01-01" in rig.command("check", tmp_path / "document.xml")
    rig.command("schemas", "schedule", "pipe-1", "--always")
    assert rig.send(document()).verdict == "Accept"


def test_parties_are_told_at_once_and_a_week_before_each_day(rig, folder):
    def subjects():
        rig.change(schema_terms.remind)
        return [mail.subject.split(":")[0] for mail in rig.mails() if RETAILER in mail.subject]

    rig.command("schemas", "install", folder)
    assert rig.mails() == []
    for _ in range(2):
        rig.command("schemas", "schedule", "plain", "--from", "2040-01-01", "--until", "2040-06-30")
    assert {mail.address for mail in rig.mails()} == {f"{each.lower()}@localhost" for each in (RETAILER, DISTRIBUTOR)}
    assert "from 2040-01-01 until the end of 2040-06-30" in rig.mails()[0].body
    counts = []
    for days in (-8, -7, -6, 100, 174, 175, 400):
        rig.time = NEW_YEAR + days * DAY
        counts.append(len(subjects()))
    assert counts == [1, 2, 2, 2, 3, 3, 3]


def test_days_that_make_no_sense_are_refused(rig, folder):
    assert "before the first" in rig.command(
        "schemas", "install", folder, "--from", "2040-01-02", "--until", "2040-01-01", code=1
    )
    assert "there is no schema set plain" in rig.command("schemas", "schedule", "plain", "--from", "2040-01-01", code=1)
