import io
import json
import re
import shutil

import pytest
from lxml import etree

from ebthub.basics.verdicts import Verdict
from ebthub.config import Limits
from ebthub.documents import judgement, reading, second_opinion
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, bundled
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RELAY_SET, RETAILER, ROOT, Answer, bad_enrolment, document, enrolment

GOOD = "<Inscription><Cle>K-1</Cle><Compte>AB123456</Compte><Debut>2026-03-01</Debut></Inscription>"
BAD = "<Releve><Cle>K-2</Cle><Compte>AB123456</Compte><Index>beaucoup</Index></Releve>"


def envoi(operations, number="E-1", revision="7"):
    return f"""<r:Envoi xmlns:r="http://relay.example/envoi">
      <Entete><Revision>{revision}</Revision><Numero>{number}</Numero>
        <De permis="{RETAILER}"/><A permis="{DISTRIBUTOR}"/></Entete>
      <Lot>{operations}</Lot><Fin>2026-03-01T00:00:00Z</Fin></r:Envoi>""".encode()


def altered(tmp_path, *changes, source=RELAY_SET):
    folder = shutil.copytree(source, tmp_path / "altered")
    for name, old, new in changes:
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))
    return folder


def read(content, schemas):
    return reading.read(io.BytesIO(content), [schemas], Limits())


def test_the_bundled_set_has_35_types():
    assert len(set(ebthub("sample").stdout.split())) == 35


def test_no_name_from_a_schema_set_is_written_in_python():
    names = re.compile("PIPEDocument|PIPEFunctional|PIPTransaction|MarketParticipant|OEBLicense|urn:ebthub")
    assert [path for path in (ROOT / "ebthub").rglob("*.py") if names.search(path.read_text())] == []


@pytest.mark.parametrize("schemas", [bundled(), SchemaSet(RELAY_SET)], ids=lambda each: each.name)
@pytest.mark.parametrize("seed", range(4))
def test_samples_of_every_type_are_valid_or_spoiled_just_where_asked(schemas, seed):
    sampler = Sampler(schemas)
    spoiled = set(range(len(sampler.types), 2 * len(sampler.types)))
    sample = sampler.document(sampler.types * 2, invalid=spoiled, seed=seed)
    found = read(sample.content, schemas)
    assert set(judgement.judge(found, io.BytesIO).faults) == spoiled
    assert [(each.reference, each.kind) for each in found.outline.transactions] == list(
        zip(sample.transactions, sampler.types * 2, strict=True)
    )
    assert second_opinion.disagreements(found) == []


def test_a_seed_decides_the_sample():
    one, again, other = (ebthub("sample", "usage", "--seed", seed).stdout for seed in (1, 1, 2))
    assert one == again != other


def test_sample_refuses_what_it_cannot_make():
    assert "has no type Nonsense" in ebthub("sample", "Nonsense", code=1).stderr
    assert "the schemas refuse" in ebthub("sample", "Usage", "--sender", "x" * 100, code=1).stderr


def test_check_prints_the_acknowledgement_and_exits_0_only_on_accept(tmp_path):
    file = tmp_path / "document.xml"
    file.write_bytes(document())
    assert Answer(ebthub("check", file).stdout_bytes).status == "Accept"
    file.write_bytes(document(enrolment(), bad_enrolment()))
    result = ebthub("check", file, "--second-opinion", code=1)
    assert Answer(result.stdout_bytes).status == "PartialAccept"
    assert "agree" in result.stderr and "disagree" not in result.stderr
    file.write_bytes(ebthub("sample", "Usage", "--invalid").stdout_bytes)
    assert Answer(ebthub("check", file, code=1).stdout_bytes).status == "DocReject"
    file.write_bytes(b"<a>")
    assert "not well-formed" in ebthub("check", file, code=1).stderr


def test_a_real_difference_between_the_parsers_is_shown(tmp_path):
    # xmlschema leaves the digits of a number to Python, which also takes an underscore.
    file = tmp_path / "document.xml"
    file.write_bytes(envoi(GOOD + BAD.replace("beaucoup", "1_0")))
    result = ebthub("check", file, "--schemas", RELAY_SET, "--second-opinion", code=1)
    assert "transaction K-2 (line 4): only lxml finds it invalid" in result.stderr


def test_another_set_drops_in_beside_the_bundled_one(rig):
    rig.send(envoi(GOOD))
    assert Answer(*rig.collect(RETAILER)).codes == ["UnknownSchema"]

    ebthub("schemas", "install", RELAY_SET, "--home", rig.local.home)
    listed = json.loads(ebthub("schemas", "list", "--json", "--home", rig.local.home).stdout)
    assert [each["name"] for each in listed] == ["pipe-1", "relay-7"]
    partly = rig.send(envoi(GOOD + BAD))
    assert rig.collect(DISTRIBUTOR) == [envoi(GOOD)]
    (content,) = rig.collect(RETAILER)
    answer = etree.fromstring(content)
    assert answer.find("Resultat")[0].tag == "Partiel"
    assert answer.xpath("Details/Ligne/Etat/text()") == ["bon", "mauvais"]

    assert rig.send(content.replace(b"Partiel", b"Accepte"), DISTRIBUTOR).about_id == partly.id
    assert rig.send(document()).verdict == "Accept"


def test_a_strict_acknowledgement_does_not_echo_what_would_break_it(tmp_path):
    file = tmp_path / "document.xml"
    file.write_bytes(envoi(GOOD, number="not a key!"))
    answer = etree.fromstring(ebthub("check", file, "--schemas", RELAY_SET, code=1).stdout_bytes)
    assert answer.findtext("Objet/Numero") == "INCONNU"
    assert answer.findtext("Objet/Expediteur") == RETAILER


def test_rules_across_transactions_hold_in_a_stream():
    judged = judgement.judge(read(envoi(GOOD + GOOD), SchemaSet(RELAY_SET)), io.BytesIO)
    assert (judged.verdict, judged.faults[1][0].text) == (Verdict.PARTIAL, "Inscription: K-1 is used twice")


def test_what_is_left_must_itself_be_valid(tmp_path):
    schemas = SchemaSet(altered(tmp_path, ("root/envoi.xsd", "<xs:choice ", '<xs:choice minOccurs="2" ')))
    assert judgement.judge(read(envoi(GOOD + BAD), schemas), io.BytesIO).verdict is Verdict.REJECT


def test_versions_of_one_namespace_run_side_by_side(tmp_path):
    sets = [SchemaSet(RELAY_SET), SchemaSet(altered(tmp_path, ("set.toml", '7"', '8"')))]
    found = [reading.read(io.BytesIO(envoi(GOOD, revision=each)), sets, Limits()) for each in "789"]
    assert [each.schemas.name for each in found[:2]] == ["relay-7", "relay-8"]
    assert 'version "9"' in found[2].misfit


def test_a_set_may_check_the_envelope_only(rig, tmp_path):
    text = (RELAY_SET / "root/envoi.xsd").read_text()
    choice = text[text.index("<xs:choice") : text.index("</xs:choice>") + len("</xs:choice>")]
    anything = '<xs:sequence><xs:any processContents="skip" maxOccurs="unbounded"/></xs:sequence>'
    paths = 'transaction = "Lot/*"\ntransaction_reference = "Cle"\ntransaction_type = "."\n'
    folder = altered(tmp_path, ("root/envoi.xsd", choice, anything), ("set.toml", paths, ""))
    ebthub("schemas", "install", folder, "--home", rig.local.home)
    assert rig.send(envoi(BAD)).verdict == "Accept"


@pytest.fixture(scope="module")
def home(module_box):
    return module_box.hub("HUB-S").home


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("root/envoi.xsd", "../types/operations.xsd", "https://127.0.0.1/operations.xsd"), "never fetched"),
        (("root/envoi.xsd", "../types/operations.xsd", "../../operations.xsd"), "outside the set's folder"),
        (("root/envoi.xsd", "operations.xsd", "absent.xsd"), "absent.xsd: No such file"),
        (("root/envoi.xsd", "r:Partie", "r:Absent"), "does not compile"),
        (("set.toml", "sender =", "sendr ="), "document.sendr"),
        (("set.toml", "Entete/De/@permis", "Entete/De/@licence"), "has no Entete/De/@licence"),
        (("set.toml", '"Lot/*"', '"Lots/*"'), "document.transaction"),
        (("set.toml", '"relay-7"', '"pipe-1"'), "bundled set's name"),
        (("accuse.j2", "Motif>", "Raison>"), "invalid PartialAccept"),
        (("accuse.j2", "{{ status }}", "Accepte"), "reads back as Accept"),
        (("accuse.j2", "{{ original.reference }}", "E-1"), "does not carry the document's reference"),
        (("accuse.j2", "{{ reference }}", "{{ referense }}"), "'referense' is undefined"),
        (("accuse.j2", "</Details>", ""), "not well-formed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_set_is_not_installed(home, tmp_path, change, cause):
    assert cause in ebthub("schemas", "install", altered(tmp_path, change), "--home", home, code=1).stderr
    assert "relay" not in ebthub("schemas", "list", "--home", home).stdout


def test_two_sets_cannot_cover_the_same_documents(home, tmp_path):
    twin = altered(tmp_path, ("set.toml", '"pipe-1"', '"twin"'), source=bundled().folder)
    assert "pipe-1 already covers" in ebthub("schemas", "install", twin, "--home", home, code=1).stderr
