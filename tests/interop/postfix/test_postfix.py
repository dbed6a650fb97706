"""The hub's mail through Postfix, which listens on loopback alone, looks up no name, and delivers into a folder."""

import email
import email.policy
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from ebthub.core.alerts import outbox
from ebthub.sandbox.process import free_port, wait_for
from ebthub.web import tls
from tests.interop.programs import unpacked
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.rig import Rig

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="Postfix starts only as root")

MAIN = """
compatibility_level = 3.6
myhostname = mail.example
inet_protocols = ipv4
inet_interfaces = 127.0.0.1
mydestination =
alias_maps =
default_transport = error:nothing leaves this machine
smtpd_peername_lookup = no
mail_owner = daemon
setgid_group = mail
queue_directory = {folder}/queue
data_directory = {folder}/data
daemon_directory = {folder}/lib/sbin
shlib_directory = {folder}/lib
meta_directory = {folder}
import_environment = MAIL_CONFIG LD_LIBRARY_PATH
maillog_file = {folder}/log
maillog_file_prefixes = {folder}
virtual_mailbox_domains = hub.example
virtual_mailbox_base = {folder}/mail
virtual_mailbox_maps = static:box/
virtual_uid_maps = static:65534
virtual_gid_maps = static:65534
smtpd_tls_security_level = encrypt
smtpd_tls_chain_files = {folder}/key.pem, {folder}/cert.pem
strict_rfc821_envelopes = yes
smtpd_error_sleep_time = 0
smtpd_helo_required = yes
smtpd_helo_restrictions = reject_invalid_helo_hostname, reject_non_fqdn_helo_hostname
smtpd_data_restrictions = reject_unauth_pipelining
smtpd_recipient_restrictions = check_recipient_access inline:{{
    {{closing@hub.example = 421 4.7.0 closing}} {{gone@hub.example = 550 5.1.1 no such mailbox}} }}
"""
SERVICES = """
127.0.0.1:{port} inet n - n - - smtpd
cleanup unix n - n - 0 cleanup
qmgr unix n - n - 1 qmgr
tlsmgr unix - - n - 1 tlsmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
proxymap unix - - n - - proxymap
anvil unix - - n - 1 anvil
error unix - - n - - error
virtual unix - n n - - virtual
postlog unix-dgram n - n - 1 postlogd
"""


@pytest.fixture
def postfix(box):
    folder, port = Path(box.closing.enter_context(tempfile.TemporaryDirectory(dir="/tmp"))), free_port()
    folder.chmod(0o755)
    # Copied, since Postfix's own users may be unable to reach the clone.
    shutil.copytree(unpacked("postfix") / "usr/lib/postfix", folder / "lib")
    tls.write_self_signed(folder / "cert.pem", folder / "key.pem", "mail")
    (folder / "main.cf").write_text(MAIN.format(folder=folder))
    (folder / "master.cf").write_text(SERVICES.format(port=port))
    (folder / "queue" / "pid").mkdir(parents=True)
    queues = ("private", "public", "incoming", "active", "deferred", "defer", "bounce", "trace", "corrupt", "hold")
    for path in (folder / "data", folder / "mail", *(folder / "queue" / each for each in queues)):
        path.mkdir()
        shutil.chown(path, "nobody" if path.name == "mail" else "daemon")
    environment = {"MAIL_CONFIG": str(folder), "LD_LIBRARY_PATH": str(folder / "lib")}
    box.closing.enter_context(master := subprocess.Popen([folder / "lib/sbin/master", "-s"], env=environment))
    box.closing.callback(master.terminate)
    log = folder / "log"
    wait_for("Postfix", lambda: master.poll() is not None or (log.exists() and "daemon started" in log.read_text()))
    assert master.poll() is None

    def delivered():
        read = (path.read_bytes() for path in folder.glob("mail/box/new/*"))
        found = (email.message_from_bytes(each, policy=email.policy.default) for each in read)
        return {each["X-Original-To"]: each for each in found}

    settings = {"smtp.host": "127.0.0.1", "smtp.port": port, "smtp.ca_file": str(folder / "cert.pem")}
    settings |= {"smtp.sender": "ebthub@hub.example", "hub.operator_email": "operator@hub.example"}
    yield SimpleNamespace(settings=settings, delivered=delivered)
    print(log.read_text())


def test_mail_goes_past_a_421_and_a_550_and_follows_a_mended_address(box, gpg, postfix):
    rig, body = Rig(box, gpg, postfix.settings), "Côté\n.\n" + "long " * 400 + "\n"
    rig.command("subscriber", "edit", RETAILER, "--email", "gone@hub.example")
    for address in ("closing@hub.example", "gone@hub.example", "operator@hub.example", "a:b@hub.example"):
        rig.change(outbox.queue, address, "Subject é", body, RETAILER)
    assert "mail for operator@hub.example" in ebthub("doctor", "--home", rig.local.home).stdout
    rig.local.start()
    wait_for("the mail behind them", lambda: len(postfix.delivered()) == 2)
    mail = postfix.delivered()["operator@hub.example"]
    assert (mail["Subject"], mail.get_content(), "ESMTPS" in mail["Received"]) == ("Subject é", body, True)
    wait_for("both errors", lambda: len(rig.mails()) == 2)
    assert ["421 4.7.0" in rig.mails()[0].error, "550 5.1.1" in rig.mails()[1].error] == [True, True]

    ebthub("subscriber", "edit", RETAILER, "--email", "mended@hub.example", "--home", rig.local.home)
    wait_for("the mail that waited", lambda: "mended@hub.example" in postfix.delivered())
