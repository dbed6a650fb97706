"""A spoke gets its hub's schema sets by itself, and only on the hub's signed word."""

import json

import pytest

from ebthub.client import HubError, Refused
from ebthub.sandbox.process import wait_for
from tests.families.test_schema_features import doc, plain_set
from tests.families.writing import leaf, zipped
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER


@pytest.fixture
def hub(box, tmp_path):
    local = box.hub("HUB-A", settings={"workers.count": 1})
    ebthub("schemas", "install", plain_set(tmp_path, leaf("X", "xs:int")), "--home", local.home)
    local.start()
    return local


def names(spoke):
    return [each.name for each in spoke.sets]


def test_a_replaced_set_is_fetched_before_a_document_is_judged_by_the_old_one(box, hub, tmp_path):
    sender, recipient = (box.spoke(box.subscriber(hub, each)) for each in (RETAILER, DISTRIBUTOR))
    assert (names(recipient), recipient.follow_schemas(), recipient.follow_schemas()) == (["pipe-1"], True, False)
    (xsd := tmp_path / "plain/doc.xsd").write_text(xsd.read_text().replace("xs:int", "xs:string"))
    assert "in place of" in ebthub("schemas", "install", xsd.parent, "--home", hub.home).stdout
    sender.send(doc("<X>words</X>"))
    (entry,) = wait_for("the document", recipient.mailbox.directory)
    recipient.acknowledge(recipient.receive(entry.doc_id))
    assert wait_for("its fate", lambda: (fate := sender.status()[0].fate) != "collected" and fate) == "accepted"


def test_join_fetches_the_sets_and_the_other_commands_can_use_them(hub, tmp_path):
    contact = ("--name", "A spoke", "--email", "spoke@localhost", "--output", tmp_path / "invitation")
    ebthub("subscriber", "invite", RETAILER, *contact, "--home", hub.home)
    assert "pipe-1, plain" in ebthub("spoke", "join", tmp_path / "invitation", "--folder", tmp_path / "ebt").stdout
    template = ebthub("convert", "--template", "--type", "Item", "--schemas", tmp_path / "ebt/hub-schemas").stdout
    assert template.strip("\ufeff\r\n") == "X"
    # The set that is in force comes first, and so a spreadsheet is converted under it.
    ebthub("schemas", "schedule", "pipe-1", "--until", "2020-01-01", "--home", hub.home)
    listed = json.loads(ebthub("spoke", "schemas", "--json", "--config", tmp_path / "ebt/spoke.toml").stdout)
    assert [(each["name"], each["until"]) for each in listed] == [("plain", None), ("pipe-1", "2020-01-01")]


def test_only_what_the_hub_signed_for_this_request_is_taken(box, hub, monkeypatch):
    spoke, other = (box.spoke(box.subscriber(hub, each)) for each in (RETAILER, DISTRIBUTOR))
    earlier = spoke.mailbox.ask_own("Schemas", nonce="an earlier one")
    forgeries = (
        ("download_schema_set", lambda _name: zipped({"set.toml": b""}), "not the one that the hub signed for"),
        ("ask_own", lambda *_type, **_given: earlier, "about something else"),
        ("ask_own", other.mailbox.ask_own, "about something else"),
        ("ask_own", lambda *_type, **_given: {"statement": "e30=.e30="}, "not to be trusted"),
    )
    for method, forged, cause in forgeries:
        with monkeypatch.context() as patch, pytest.raises(HubError, match=cause):
            patch.setattr(spoke.mailbox, method, forged)
            spoke.follow_schemas()
        assert names(spoke) == ["pipe-1"]

    def barred(*_type, **_given):
        raise Refused(404, "a proxy bars the path")

    with monkeypatch.context() as patch:
        patch.setattr(spoke.mailbox, "ask_own", barred)
        assert spoke.follow_schemas() is False
    assert spoke.follow_schemas() and names(spoke) == ["pipe-1", "plain"]
