"""Every feature that the manual offers for any schema set, against each family, on a set that was drafted."""

import io
import json
import random
import re
import shutil
import tomllib

import jsonschema
import pytest

from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.model.values import value_for
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.sandbox.process import wait_for
from ebthub.spreadsheets.columns import columns_of
from ebthub.spreadsheets.replies.answers import WORDS, Answers
from tests.client.clerks import fill, rows_of
from tests.documents import test_families as shapes
from tests.families.every import FAMILIES
from tests.support.commands import ebthub
from tests.support.rig import Rig


@pytest.fixture(scope="module", params=FAMILIES, ids=lambda each: each.name)
def family(request):
    return request.param


@pytest.fixture(scope="module")
def folder(family, tmp_path_factory):
    return family.drafted(tmp_path_factory.mktemp("family"))


@pytest.fixture
def rig(family, folder, box, gpg):
    made = Rig(box, gpg, members=(family.sender, family.recipient))
    assert "no sample" not in made.command("schemas", "install", folder)
    return made


def read(folder, content):
    return reading.read(io.BytesIO(content), [SchemaSet(folder), bundled()], Limits())


def told(*arguments):
    return json.loads(ebthub(*arguments, "--json").stdout)


def answered(folder, row, result):
    """What a clerk must still fill in."""
    schemas = SchemaSet(folder)
    answer = Answers([schemas]).to(schemas.name, row["RequestType"])[result]
    required = (*columns_of(answer.kind).required, *answer.around, *(answer.reasons if answer.status else ()))
    needed = [each for each in required if each in answer.labels and each not in answer.status]
    made = {answer.labels[each]: value_for(each.simple, each.name, random.Random(1)) for each in needed if each.simple}
    return {label: text for label, text in made.items() if not row[label]} | {"Answer": WORDS[result]}


def test_check(family, folder, tmp_path):
    for content, verdict in ((family.documents[0], "Accept"), (family.faulty, family.verdict)):
        (file := tmp_path / "document.xml").write_bytes(content)
        said = ebthub("check", file, "--schemas", folder, "--second-opinion", code=verdict != "Accept")
        assert "xmlschema agree" in said.stderr
        if verdict == "Accept" and not family.sends_accept:
            assert said.stdout == "" and "sends no Accept" in said.stderr
        else:
            answer = acknowledgement.read(read(folder, said.stdout_bytes))
            assert (answer.verdict, answer.original_reference) == (verdict, family.reference)


def test_sample(family, folder):
    kinds = ebthub("sample", "--schemas", folder).stdout.split()
    assert family.kind in kinds
    for kind, seed in ((kind, seed) for kind in kinds for seed in range(3)):
        asked = ("sample", kind, "--schemas", folder, "--seed", seed, "--sender", family.sender)
        valid, spoiled = (read(folder, ebthub(*asked, *more).stdout_bytes) for more in ((), ["--invalid"]))
        assert [judgement.judge(each, io.BytesIO).verdict for each in (valid, spoiled)] == ["Accept", "DocReject"]
        assert valid.grammars[0].model.is_valid(valid.file.getvalue().decode())
        assert (valid.contents.kinds, valid.value("sender"), spoiled.value("sender")) == ([kind], *[family.sender] * 2)


def test_convert_both_ways(family, folder, tmp_path):
    def convert(*arguments):
        return ebthub("convert", *arguments, "--schemas", folder).stdout_bytes

    def content(document):
        (tmp_path / "in.xml").write_bytes(document)
        (tmp_path / "out.csv").write_bytes(sheet := convert(tmp_path / "in.xml", "--to", "csv"))
        # An xsi:type may come back with another prefix.
        whole = json.loads(re.sub(rb'"type": "\w+:', b'"type": "', convert(tmp_path / "in.xml", "--to", "json")))
        return sheet, whole["transactions"] or whole["envelope"], whole["reference"]

    before = content(family.documents[0])
    assert family.account in before[0].decode().replace(" ", "")
    sides = ("--sender", family.sender, "--recipient", family.recipient, "--reference", family.reference)
    again = convert(tmp_path / "out.csv", "--type", family.kind, *sides)
    assert judgement.judge(read(folder, again), io.BytesIO).verdict == "Accept"
    assert content(again) == before
    for name, how in (("out.xlsx", sides), ("out.json", ())):
        convert(tmp_path / "in.xml", "--to", name[4:], "-o", tmp_path / name)
        assert content(convert(tmp_path / name, *how)) == before
    (tmp_path / "in.xml").write_bytes(family.documents[0])
    jsonschema.validate(
        json.loads(convert(tmp_path / "in.xml", "--to", "json")),
        json.loads(convert("--json-schema", "--type", family.kind)),
    )
    assert convert("--template", "--type", family.kind).splitlines()[0].split(b",")[-1] in before[0]


def test_search_by_account(family, rig):
    sent, home = rig.send(family.documents[0], family.sender), ("--home", rig.local.home)
    assert [each["reference"] for each in told("archive", "search", "--account", family.account, *home)] == [
        family.reference
    ]
    assert [each["doc_id"] for each in told("archive", "search", "--type", family.kind, *home)] == [sent.doc_id]
    assert told("archive", "search", "--account", "no such account", *home) == []
    assert bool(told("requests", "--unanswered", *home)) == bool(family.reply)


def test_the_practice_distributor(family, folder, rig):
    practising = next(line.split()[0] for line in rig.command("practice").splitlines()[::-1])
    rig.command("subscriber", "edit", family.sender, "--test")
    original = read(folder, family.documents[0])
    encoding = "utf-16-le" if b"\0" in family.documents[0] else "ascii"
    request = family.documents[0].replace(family.recipient.encode(encoding), practising.encode(encoding), 1)
    assert rig.send(request, family.sender).verdict == "Accept"
    came = [read(folder, each) for each in rig.collect(family.sender)]
    assert sum(each.is_acknowledgement for each in came) == family.sends_accept
    replies = [each.contents for each in came if not each.is_acknowledgement]
    asked = original.contents.references if family.reply else []
    assert [kind for each in replies for kind in each.kinds] == [family.reply] * len(asked)
    assert [reference for each in replies for reference in each.answers.values()] == asked
    assert told("requests", "--unanswered", "--home", rig.local.home) == []


def test_spokes_trade_across_two_hubs_with_no_folder_sent_to_them(family, folder, box, tmp_path):
    # Nothing in its schemas tells an Accept from a Reject, so that is left to a person.
    if family.reply == "TransferResponse":
        manifest = (folder := shutil.copytree(folder, tmp_path / "set")) / "set.toml"
        status = 'status = "*/Event/@severity"\naccepted = "Information"\nrejected = ["Error", "Fatal"]\n'
        manifest.write_text(manifest.read_text().replace("[replies]\n", f"[replies]\n{status}"))
    hubs = [box.hub(name, settings={"peers.pull_interval": 0.2, "workers.count": 1}) for name in ("HUB-A", "HUB-B")]
    box.peer(*hubs)
    box.start(*hubs)
    for hub, party in zip(hubs, (family.sender, family.recipient), strict=True):
        contact = ("--name", "A spoke", "--email", "spoke@localhost", "--output", tmp_path / "invitation")
        ebthub("subscriber", "invite", party, *contact, "--home", hub.home)
        ebthub("spoke", "join", tmp_path / "invitation", "--folder", tmp_path / party)
        ebthub("schemas", "install", folder, "--home", hub.home)
    for hub in hubs:
        ebthub("routes", "refresh", "--home", hub.home)
    ours, theirs = (("--config", tmp_path / party / "spoke.toml") for party in (family.sender, family.recipient))
    outbox, inbox = tmp_path / family.sender / "outbox", tmp_path / family.recipient / "inbox"

    def arrived(count):
        ebthub("spoke", "sync", *theirs)
        return len(found := sorted(inbox.glob("*.xml"), key=lambda each: each.stat().st_mtime)) == count and found

    (outbox / "first.xml").write_bytes(family.documents[0])
    ebthub("spoke", "sync", "--strict", *ours)
    assert wait_for("the document", lambda: arrived(1), pause=0.2)[0].read_bytes() == family.documents[0]
    fate = "accepted" if family.sends_accept else "collected"
    wait_for("its fate", lambda: told("spoke", "status", *ours)[0]["fate"] == fate, pause=0.2)

    with ours[1].open("a") as settings:
        settings.write(f'[[convert]]\nfolder = "sheets"\ntype = "{family.kind}"\nrecipient = "{family.recipient}"\n')
        dated = (
            tomllib.loads((folder / "set.toml").read_text())["document"][0].get("defaults", {}).get("validityPeriod")
        )
        settings.write(f'names = {{ validityPeriod = "{dated}" }}\n' if dated else "")
    (sheets := outbox.with_name("sheets")).mkdir()
    ebthub(
        "convert",
        outbox / "sent/first.xml",
        "--to",
        "csv",
        "--schemas",
        outbox.with_name("hub-schemas"),
        "-o",
        tmp_path / "rows.csv",
    )
    # A document that is one transaction has its reference in the sheet.
    (sheets / "rows.csv").write_bytes((tmp_path / "rows.csv").read_bytes().replace(b"202300000417", b"202300000418"))
    ebthub("spoke", "sync", "--strict", *ours)
    assert (
        read(folder, wait_for("the sheet", lambda: arrived(2), pause=0.2)[1].read_bytes()).contents.kinds[0]
        == family.kind
    )

    (outbox / "faulty.xml").write_bytes(family.faulty)
    assert "REJECTED" in ebthub("spoke", "sync", "--strict", *ours, code=1).stdout
    assert (outbox / "sent/faulty.xml.rejected.txt").exists()

    def outcomes(spoke):
        ebthub("spoke", "sync", "--strict", *spoke)
        return [each["outcome"] for each in told("spoke", "transactions", *spoke)][:count]

    count = len(read(folder, family.documents[0]).contents.kinds)
    wanted = ["awaiting reply" if family.reply else "delivered"] * count
    assert outcomes(ours) == outcomes(theirs) == wanted
    if family.reply:
        ebthub("spoke", "replies", "-o", sheet := tmp_path / "replies.xlsx", *theirs)
        wanted = ["rejected", *["accepted"] * (count - 1)]
        fill(sheet, [answered(folder, row, result) for row, result in zip(rows_of(sheet), wanted, strict=False)])
        ebthub("spoke", "reply", sheet, *theirs)
        wait_for("the replies", lambda: outcomes(ours) == wanted, pause=0.2)


def test_certify(family, folder, tmp_path):
    ebthub("certify", "--self", "--schemas", folder, "--seed", 1, "--json", tmp_path / "report.json")
    results = {each["id"]: each["result"] for each in json.loads((tmp_path / "report.json").read_text())["scenarios"]}
    is_partial = family.verdict == "PartialAccept"
    assert results[f"valid-{family.kind}"] == results["mailbox"] == "passed"
    assert results[f"invalid-{family.kind}"] == ("passed" if is_partial else "not applicable")
    assert results.get(f"rejected-{family.kind}") == (None if is_partial else "passed")


@pytest.mark.parametrize("lists_transactions", [True, False])
def test_certify_with_one_type_no_references_and_no_word_for_partly(tmp_path, lists_transactions):
    keys = 'transaction = "Bad"\ntransaction_reference = "At"\n'
    answer = shapes.ANSWER_KEYS.replace(keys, keys * lists_transactions)
    folder = shapes.family(tmp_path, {"doc.xsd": shapes.xsd(shapes.root(shapes.READ))}, answer=answer)
    said = ebthub("certify", "--self", "--schemas", folder).stdout
    assert ("not applicable invalid-Read" in said) != lists_transactions
