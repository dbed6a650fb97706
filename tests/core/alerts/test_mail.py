import json

import pytest

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, HOUR
from ebthub.core.alerts import alerts, outbox
from ebthub.core.alerts import smtp as sending
from ebthub.core.alerts.kinds import Kind
from ebthub.sandbox.process import free_port
from ebthub.web import tls
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.mail import mail_server
from tests.support.rig import Rig


@pytest.fixture
def certificate(tmp_path):
    files = tmp_path / "mail.pem", tmp_path / "mail.key"
    tls.write_self_signed(*files, "mail")
    return files


def mailing_rig(box, gpg, port, **settings):
    settings = {"host": "127.0.0.1", "port": port, **settings}
    rig = Rig(box, gpg, {f"smtp.{name}": value for name, value in settings.items()})
    rig.change(alerts.report, Kind.NOT_READ, RETAILER, "1", "Côté\r\nBcc: thief@localhost")
    return rig


def test_mail_goes_over_starttls_with_a_login(box, gpg, certificate, tmp_path):
    (tmp_path / "password").write_text("secret\r\n")
    with mail_server(certificate=certificate, login=(b"hub", b"secret")) as server:
        login = {"user": "hub", "password_file": str(tmp_path / "password"), "ca_file": str(certificate[0])}
        rig = mailing_rig(box, gpg, server.port, **login)
        sending.send_due(rig.hub)
    assert server.about("Côté  Bcc: thief") == ["er-2000-0001@localhost", "operator@localhost"]
    assert rig.mails() == []


@pytest.mark.parametrize(("offered", "cause"), [(True, "certificate verify failed"), (False, "STARTTLS")])
def test_nothing_is_sent_where_tls_is_wanted_and_cannot_be_had(box, gpg, certificate, offered, cause):
    with mail_server(certificate=certificate if offered else None) as server:
        rig = mailing_rig(box, gpg, server.port, starttls=True)
        sending.send_due(rig.hub)
    assert server.received == []
    assert cause in rig.mails()[0].error


def test_mail_waits_out_an_outage_and_one_bad_address_stops_no_other(box, gpg):
    rig = mailing_rig(box, gpg, port := free_port())
    sending.send_due(rig.hub)
    assert rig.read(outbox.due) == []
    assert "refused" in ebthub("alerts", "--home", rig.local.home).stdout
    rig.time += 2
    with mail_server(port) as server:
        server.refused.add("er-2000-0001@localhost")
        sending.send_due(rig.hub)
        assert server.about("Côté") == ["operator@localhost"]
        server.refused.clear()
        rig.time += 4
        sending.send_due(rig.hub)
    assert server.about("Côté") == ["er-2000-0001@localhost", "operator@localhost"]


def test_with_no_server_the_mail_is_shown_as_waiting(rig):
    rig.change(alerts.report, Kind.NOT_READ, RETAILER, "1", "the first fault")
    shown = ebthub("alerts", "--home", rig.local.home).stdout
    assert "the first fault" in shown
    assert "2 e-mail(s) waiting" in shown and "no SMTP server is set" in shown
    assert len(json.loads(ebthub("alerts", "mail", "--json", "--home", rig.local.home).stdout)) == 2
    ebthub("alerts", "ack", 1, "--home", rig.local.home)
    assert json.loads(ebthub("alerts", "--json", "--home", rig.local.home).stdout) == []


@pytest.mark.both_databases
def test_a_flood_of_faults_is_one_alert_and_ends_in_a_digest(rig):
    for number in range(50):
        rig.change(alerts.report, Kind.NOT_READ, RETAILER, str(number), f"fault {number}.")
    assert (len(rig.alerts()), len(rig.mails())) == (1, 2 * alerts.EVENT_MAILS)
    rig.time += HOUR
    rig.change(alerts.tend)
    bodies = "".join(mail.body for mail in rig.mails() if mail.address != "operator@localhost")
    assert [bodies.count(f"fault {number}.") for number in range(50)] == [1] * 50
    rig.time += 7 * DAY
    rig.change(alerts.tend)
    escalation = 1
    assert (rig.alerts(), len(rig.mails())) == ([], 2 * (alerts.EVENT_MAILS + 1) + escalation)


def test_tls_from_the_first_byte(box, gpg, certificate):
    with mail_server(certificate=certificate, implicit=True) as server:
        rig = mailing_rig(box, gpg, server.port, implicit_tls=True, ca_file=str(certificate[0]))
        sending.send_due(rig.hub)
    assert (len(server.received), rig.mails()) == (2, [])
    with mail_server(server.port), pytest.raises(HubError, match="implicit_tls = false"):
        sending.try_out(rig.hub)


def test_doctor_gets_as_far_as_the_recipient(box, gpg, smtp):
    rig = mailing_rig(box, gpg, smtp.port, helo_name="hub.example")
    assert "mail for operator@localhost" in ebthub("doctor", "--home", rig.local.home).stdout
    smtp.refused.add("hub.example")
    assert "504 need a fully qualified hostname" in ebthub("doctor", "--home", rig.local.home, code=1).stdout
    assert smtp.received == []
