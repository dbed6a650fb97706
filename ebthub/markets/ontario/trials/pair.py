"""Two ebthub hubs, set up for one to certify the other just as two operators would do it."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from ebthub.certify import mail_listener
from ebthub.certify.mail_listener import MailListener
from ebthub.documents.samples import Sampler
from ebthub.mailbox.forms import Credentials
from ebthub.markets.ontario.trials import trial_parties
from ebthub.markets.ontario.trials.logins import Target
from ebthub.sandbox.hubs import ACTOR, LocalHub, Sandbox
from ebthub.sandbox.process import free_port


@dataclass(frozen=True)
class Pair:
    certifying: LocalHub
    under_test: LocalHub
    target: Target
    mail: MailListener


def arrange(box: Sandbox, further: Mapping[str, object] | None = None, sampler: Sampler | None = None) -> Pair:
    """Not yet started. `further` are settings for the hub under test."""
    mail = box.closing.enter_context(mail_listener.listening("127.0.0.1", port := free_port()))
    brisk = {"peers.pull_interval": 1, "peers.route_refresh_gap": 0.5, "limits.idle_timeout": 2, "workers.count": 1}
    certifying = box.hub("HUB-A", "Certifying hub", brisk)
    under_test = box.hub(
        "HUB-B", "Hub under test", {**brisk, "smtp.host": "127.0.0.1", "smtp.port": port, **(further or {})}
    )
    box.peer(certifying, under_test)
    trial_parties.set_up(certifying.hub, ACTOR, trial_parties.standard_ids(certifying.id, sampler))
    password = secrets.token_urlsafe(12)
    account = trial_parties.admit(under_test.hub, ACTOR, certifying.id, password, sampler)
    login = Credentials(account.id, account.user_id, password)
    return Pair(
        certifying,
        under_test,
        Target(under_test.id, login, *trial_parties.standard_ids(under_test.id, sampler), account.email),
        mail,
    )
