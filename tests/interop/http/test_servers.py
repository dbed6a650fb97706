"""The hub as the client. A server answers from the files in its folder, in chunks if the path ends in /chunked.

It lists and gives out what is in waiting/, and writes each field of a NAESB post into posted/.
"""

import itertools
import re
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from ebthub.pgp import keys
from ebthub.sandbox.process import wait_for
from ebthub.web import tls
from tests.interop.programs import HERE, java, node
from tests.interop.traffic import SIZES, sized_document, sized_interchange
from tests.markets.naesb.files import OURS
from tests.markets.naesb.partner import report, said
from tests.support.commands import ebthub
from tests.support.documents import DISTRIBUTOR, RETAILER
from tests.support.peer import response, route_info

SERVERS = list(itertools.product(["java", "node"], ["sized", "chunked"]))


@pytest.fixture(scope="module")
def hub_settings():
    return {"peers.pull_interval": 0.5}


def write_identity(folder):
    tls.write_self_signed(folder / "cert.pem", folder / "key.pem", "server")
    key = serialization.load_pem_private_key((folder / "key.pem").read_bytes(), None)
    certificate = x509.load_pem_x509_certificate((folder / "cert.pem").read_bytes())
    locked = serialization.BestAvailableEncryption(b"sesame")
    (folder / "identity.p12").write_bytes(pkcs12.serialize_key_and_certificates(b"tls", key, certificate, None, locked))


@pytest.fixture(scope="module", params=SERVERS, ids="-".join)
def server(request, live, programs):
    """Known to the hub both as a peer and as a partner."""
    (name, framing), number = request.param, SERVERS.index(request.param)
    peer, licence, duns, folder = (
        f"HUB-{number}",
        f"ER-2002-000{number}",
        f"30000000{number}",
        live.box.folder / f"{name}-{framing}",
    )
    for each in ("waiting", "posted"):
        (folder / each).mkdir(parents=True)
    write_identity(folder)
    (folder / "routes").write_bytes(route_info(peer, **{licence: "good"}))
    (folder / "directory").write_bytes(response("<DIRECTORY>%s</DIRECTORY>"))
    (folder / "password").write_text("sesame")
    (folder / "key.asc").write_text(keys.armoured([(key := live.box.make_key(peer)).public]))
    origin = f"https://127.0.0.1:{programs[name].ask('listen', folder)}"

    for command, party, path in (["peer"], peer, "mailbox"), (["naesb", "partner"], duns, "naesb"):
        particulars = "--name", party, "--email", "them@localhost", "--key", folder / "key.asc", "--user", party
        link = "--url", f"{origin}/{path}/{framing}", "--ca", folder / "cert.pem", "--remote-user", "us"
        passwords = "--password-file", folder / "password", "--remote-password-file", folder / "password"
        ebthub(*command, "add", party, *particulars, *link, *passwords, "--home", live.local.home)
    return SimpleNamespace(folder=folder, key=key, licence=licence, duns=duns)


@pytest.fixture(scope="module")
def programs(live):
    return {"java": java(live.box, HERE / "http" / "Server.java"), "node": node(live.box, HERE / "http" / "server.mjs")}


@pytest.mark.parametrize("size", SIZES)
def test_the_hub_learns_routes_and_pulls(live, server, size):
    content = sized_document(size, sender=server.licence)
    (whole := server.folder / size).write_bytes(live.gpg.seal(content, server.key, live.key, "--compress-algo=none"))
    whole.rename(server.folder / "waiting" / size)
    assert wait_for("the delivery", lambda: live.collect(DISTRIBUTOR), 30) == [content]
    assert live.alerts() == []


@pytest.mark.parametrize("size", SIZES)
def test_the_hub_posts_and_reads_the_receipt(live, server, size):
    ebthub("subscriber", "edit", RETAILER, "--duns", OURS, "--home", live.local.home)
    content = sized_interchange(size, OURS, server.duns)
    (server.folder / "receipt").write_bytes(report(trans_id=len(content)))
    with live.members[RETAILER].mailbox("/naesb/mailbox") as mailbox:
        mailbox.upload(live.gpg.seal(content, live.members[RETAILER].key, live.key))
    (outcome,) = map(said, wait_for("the outcome", lambda: live.collect(RETAILER, "naesb"), 30))
    assert (outcome["outcome"], outcome["trans-id"]) == ("delivered", str(len(content)))

    posted = {path.name: path.read_bytes() for path in (server.folder / "posted").iterdir()}
    assert (posted["from"].decode(), posted["to"].decode()) == (OURS, server.duns)
    armoured = re.search(rb"-----BEGIN PGP MESSAGE-----.*-----END PGP MESSAGE-----", posted["input-data"], re.S)[0]
    assert live.gpg.open(armoured, server.key, live.key) == content
