"""JSON in, as `convert` writes it."""

import json

import jsonschema
import pytest
from lxml import etree

from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import SchemaSet, bundled
from ebthub.spreadsheets import to_json
from ebthub.spreadsheets.from_json import parsing, schema
from tests.support.commands import ebthub
from tests.support.documents import RELAY_SET, answer_to, document, enrolment
from tests.support.sheets import texts, written

ENROLMENT = {"AccountNumber": "0011", "ConsumerName": "Zoë <&>", "PostalCode": "K1A 0A1", "EffectiveDate": "2026-02-01"}
BARE = {"sender": "ER-1", "recipient": "ED-2", "reference": "D-1"}
BARE["transactions"] = [{"type": "EnrollRequest", "content": {"EnrollRequest": ENROLMENT | {"BillingMethod": "Split"}}}]


@pytest.fixture
def converted(tmp_path):
    def run(content, *options, code=0):
        (path := tmp_path / "in.json").write_bytes(content if isinstance(content, bytes) else content.encode())
        done = ebthub("convert", path, *options, code=code)
        return done.stderr if code else done.stdout_bytes

    return run


def canonical(content):
    return etree.canonicalize(etree.fromstring(content), strip_text=True, rewrite_prefixes=True)


@pytest.mark.parametrize("folder", [None, RELAY_SET])
def test_every_type_comes_back_and_fits_its_json_schema(converted, folder):
    schemas = SchemaSet(folder) if folder else bundled()
    sampler = Sampler(schemas)
    for kind, types in [*((kind, [kind] * 4) for kind in sampler.types), ("mixed", sampler.types)]:
        original = sampler.document(types).content
        as_json = written(to_json, original, schemas)
        assert canonical(converted(as_json, *(["--schemas", folder] if folder else []))) == canonical(original), kind
        jsonschema.validate(json.loads(as_json), schema.of([schemas], kind))


def test_an_acknowledgement_comes_back(converted):
    original = answer_to("D-1", "DocReject", body='<RejectInformation Code="InvalidDocument">No</RejectInformation>')
    assert canonical(converted(written(to_json, original))) == canonical(original)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_billing_system_need_not_write_the_envelope(converted, encoding):
    made = converted(json.dumps(BARE, ensure_ascii=False, indent=1).replace("\n", "\r\n").encode(encoding))
    assert texts(made, "OEBLicenseNumber") == ["ER-1", "ED-2"] and texts(made, "ConsumerName") == ["Zoë <&>"]
    assert b'TransactionReferenceNumber="D-1-1"' in made


def test_a_number_keeps_its_digits(converted):
    payment = '{"PaymentDate": "2026-02-01", "Amount": 1234567.10}'
    original = json.loads(written(to_json, Sampler(bundled()).document(["PaymentAdvice"]).content))
    body = original["transactions"][0]["content"]["PaymentAdvice"]
    body[next(name for name, each in body.items() if isinstance(each, list))] = ["PAYMENT"]
    assert texts(converted(json.dumps(original).replace('"PAYMENT"', payment)), "Amount") == ["1234567.10"]


INSIDE = "transactions[0].content.EnrollRequest"


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("2026-02-01", "soon", f"{INSIDE}.EffectiveDate: "),
        ("Split", "Half", f"{INSIDE}.BillingMethod: "),
        ('"PostalCode"', '"PostCode"', f"{INSIDE}.PostCode: there is no such name; did you mean PostalCode"),
        ('"PostalCode": "K1A 0A1", ', "", f"{INSIDE}.PostalCode: it is missing"),
        ('"0011"', '["1", "2"]', f"{INSIDE}.AccountNumber: it has 2 entries"),
        ('"0011"', '"\\u0000"', f"{INSIDE}.AccountNumber: it has a control character"),
        ('"0011"', '"1", "AccountNumber": "2"', 'the key "AccountNumber" twice'),
        ('"0011"', "NaN", "no NaN"),
        ('"0011"', "[" * 100_000, "nested too deeply"),
        ('"0011"', "", "line 1, column"),
        ('"type": "EnrollRequest"', '"type": "EnrolRequest"', "transactions[0].type: there is no such name"),
        ('"type": "EnrollRequest"', '"type": "DropRequest"', f"{INSIDE}: there is no such name"),
        ('"recipient"', '"recipent"', "recipent: there is no such name; did you mean recipient"),
        ('"recipient": "ED-2", ', "", "recipient: it is missing"),
        ('{"sender"', '{"schema_set": "other", "sender"', "schema_set: there is no such name"),
    ],
    ids=lambda _: "",
)
def test_a_fault_is_told_with_its_path(converted, old, new, told):
    assert told in converted(json.dumps(BARE).replace(old, new), code=1)


@pytest.mark.parametrize(("name", "place"), [("ED-2000-0002", "recipient"), ("T-1", "transactions[0].reference")])
def test_a_value_that_was_changed_in_only_one_of_its_places_is_refused(converted, name, place):
    changed = written(to_json, document(enrolment())).replace(name.encode(), b"Other", 1)
    assert f"{place}: it differs" in converted(changed, code=1)


def test_a_transaction_that_is_given_twice_is_warned_of(tmp_path):
    (path := tmp_path / "in.json").write_text(json.dumps(BARE | {"transactions": BARE["transactions"] * 2}))
    assert "Warning: transactions[1]: it is the same as transactions[0]" in ebthub("convert", path).stderr


def test_json_past_the_limit_is_refused(converted):
    assert "limit of 64 MB" in converted(b"{" + b" " * parsing.LARGEST, code=1)


def test_the_json_schema_refuses_what_is_wrong():
    described = json.loads(ebthub("convert", "--json-schema", "--type", "EnrollRequest").stdout)
    checker = jsonschema.Draft202012Validator(described)
    assert checker.is_valid(BARE)
    for old, new in (("Split", "Half"), ("2026-02-01", "soon"), ("K1A 0A1", "x"), ("ConsumerName", "Name")):
        assert not checker.is_valid(json.loads(json.dumps(BARE).replace(old, new))), new
