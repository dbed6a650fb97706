"""Each make of OpenPGP is a subscriber that sends to itself, and then a NAESB partner."""

import functools
import itertools
import json
import re
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from ebthub.client import Mailbox
from ebthub.sandbox.process import wait_for
from tests.interop.openpgp import tools
from tests.interop.programs import Failed
from tests.interop.traffic import SIZES, settle, sized_document, sized_interchange
from tests.markets.naesb.files import OURS, THEIRS
from tests.markets.naesb.partner import Partner, said
from tests.support.commands import ebthub
from tests.support.documents import RETAILER, Answer, reference_of

# GnuPG's and RNP's default kind is RSA. The first of each make also plays the NAESB partner.
KINDS = {
    "gnupg2": ["default", "25519"],
    "gnupg1": ["rsa", "dsa"],
    "rnp": ["default", "25519"],
    "bouncycastle": ["rsa", "25519", "bare"],
    "openpgpjs": ["default", "rsa"],
}
KEYS = [(make, kind) for make, kinds in KINDS.items() for kind in kinds]
EXCHANGES = [
    (make, kind, form, size)
    for (make, kind), form, size in itertools.product(KEYS, ["binary", "armoured", "text"], SIZES)
    if (make, form) != ("rnp", "text") and (size == "small" or form == "binary" or kind == KINDS[make][0])
]
SIGNED = "signed-receipt-protocol=required, pgp-signature; signed-receipt-micalg=required, sha256"


@pytest.fixture(scope="module")
def new_party(live):
    makes, hub_key = tools.makes(live.box), live.box.folder / "hub.asc"
    hub_key.write_bytes(ebthub("key", "export", "--home", live.local.home).stdout_bytes)
    # A short path, for gpg-agent's socket.
    homes = live.box.closing.enter_context(tempfile.TemporaryDirectory(prefix="pgp", dir="/tmp"))

    def make_party(make, kind):
        tool = makes[make](folder := Path(tempfile.mkdtemp(dir=homes)), hub_key)
        (public := folder / "public.asc").write_bytes(tool.make_key(kind))
        return tool, public

    return make_party


def register(live, party_id, public, *further, code=0):
    particulars = "--name", party_id, "--user", party_id, "--email", "partner@localhost", "--key", public
    home = "--home", live.local.home
    return ebthub("subscriber", "add", party_id, *particulars, *further, *home, stdin="x\nx\n", code=code)


@pytest.fixture(scope="module")
def subscriber(live, new_party):
    @functools.cache
    def enrolled(make, kind):
        tool, public = new_party(make, kind)
        outdated = ["--allow=weak-key", "--allow=sha1"] if kind == "dsa" else []
        register(live, party_id := f"ER-2001-{KEYS.index((make, kind)):04}", public, *outdated)
        mailbox = Mailbox(live.local.url(), party_id, party_id, "x", ca=live.local.certificate)
        return SimpleNamespace(id=party_id, tool=tool, mailbox=live.box.closing.enter_context(mailbox))

    return enrolled


@pytest.fixture(scope="module")
def exchange(live, subscriber):
    @functools.cache
    def exchanged(make, kind, form, size):
        """The tool, its document, and the delivery and the acknowledgement as the hub sealed them."""
        party = subscriber(make, kind)
        content = sized_document(size, sender=party.id, recipient=party.id)
        doc_id = party.mailbox.upload(party.tool.seal(content, form)).doc_id
        settle(live)
        sealed = {entry.type: party.mailbox.download(entry.doc_id) for entry in party.mailbox.directory()}
        assert len(sealed) == 2, ebthub("trace", doc_id, "--home", live.local.home).output
        return party.tool, content, sealed["PIPEDocument"], sealed["PIPEFunctionalAcknowledgement"]

    return exchanged


@pytest.mark.parametrize(("make", "kind", "form", "size"), EXCHANGES)
def test_a_document_goes_in_and_comes_back_with_its_acknowledgement(exchange, make, kind, form, size):
    tool, content, delivery, acknowledgement = exchange(make, kind, form, size)
    answer, delivered = Answer(tool.open(acknowledgement)), tool.open(delivery)
    assert (answer.status, answer.original) == ("Accept", reference_of(content))
    # Text mode leaves the line ends to the reader.
    assert (delivered.replace(b"\r\n", b"\n") if form == "text" else delivered) == content


def assert_plain(status):
    """A notation may hold any bytes, and scripts that read gpg's status as text fall over those."""
    assert b"NOTATION" not in status
    assert "VALIDSIG" in status.decode("utf-8")


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("make", "kind"), [key for key in KEYS if key[0].startswith("gnupg")])
def test_the_hubs_signatures_have_no_notation_and_gpgs_status_is_text(exchange, make, kind, size):
    tool, _, *from_the_hub = exchange(make, kind, "binary", size)
    for sealed in from_the_hub:
        tool.open(sealed)
        assert_plain(tool.status)


@pytest.mark.parametrize(("kind", "cause"), [("v6", "version 6|v6"), ("curve25519", "algorithm")])
def test_a_key_too_new_for_gnupg_is_refused_with_that_cause(live, new_party, kind, cause):
    _, public = new_party("openpgpjs", kind)
    assert re.search(cause, register(live, "ER-2001-0600", public, code=1).stderr)


@pytest.fixture(scope="module")
def partner(live):
    return Partner(live)


@pytest.mark.parametrize("make", KINDS)
def test_a_naesb_partner_verifies_its_receipt_and_opens_its_armoured_997(live, new_party, partner, make):
    tool, public = new_party(make, KINDS[make][0])
    (old,) = json.loads(ebthub("naesb", "partner", "list", "--json", *partner.home).stdout)[0]["keys"]
    ebthub("key", "add", THEIRS, public, *partner.home)
    ebthub("key", "remove", THEIRS, old, *partner.home)
    partner.posts.clear()

    content = sized_interchange("small", THEIRS, OURS)
    receipt = partner.post(tool.seal(content, "armoured"), receipt_security_selection=SIGNED)
    (post,) = wait_for("the 997", lambda: partner.posts)
    assert live.collect(RETAILER, "naesb") == [content]
    assert b"AK9*A*" in tool.open(post["input-data"][1].get_payload().encode())

    parts = (b"\r\n" + receipt).split(b"\r\n" + receipt.split(b"\r\n")[0])[1:3]
    report, signature = (part.split(b"\r\n\r\n", 1)[1] for part in parts)
    assert said(report)["request-status"] == "ok"
    with pytest.raises(Failed):
        tool.verify(report.replace(b"=ok", b"=no"), signature)
    tool.verify(report, signature)
    if make.startswith("gnupg"):
        assert_plain(tool.status)
