"""Keep the demonstration's market busy, as a real one is: mostly well, with a fault now and then."""

import itertools
import random
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

from ebthub.client import Spoke
from ebthub.core.parties import operators, passwords
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import bundled
from ebthub.markets.ontario import practice
from ebthub.markets.ontario.trials import demo
from ebthub.markets.ontario.trials.demo import End
from ebthub.plugin import console_address
from ebthub.sandbox.hubs import ACTOR, LocalHub, Sandbox
from ebthub.sandbox.narration import heading, say

_FROM_RETAILERS = ("EnrollRequest",) * 4 + ("DropRequest", "InvoiceBillReady", "HistoricalUsageRequest")
_FROM_DISTRIBUTORS = ("Usage",) * 4 + ("EnrollAccept", "EnrollReject", "InvoiceSettlementDetail", "StatusAdvice")
_AT_ONCE = 15
_ACCOUNT = "0012345678"


def demonstrate(box: Sandbox, keep: bool) -> None:
    ends = demo.run(box)
    if keep:
        keep_running(box, ends)


def keep_running(box: Sandbox, ends: Sequence[End]) -> None:
    first, second = (end.local for end in ends)
    distributors = [
        ends[0].spoke,
        box.spoke(box.subscriber(second, "ED-2000-0004", "Example Hydro", phone="613-555-0104")),
    ]
    retailers = [
        ends[1].spoke,
        box.spoke(box.subscriber(first, "ER-2000-0003", "Énergie Exemple", phone="613-555-0103")),
    ]
    chance, sampler = random.Random(1), Sampler(bundled())

    def trade(number: int) -> None:
        pair = [
            (chance.choice(retailers), "Retailer", _FROM_RETAILERS),
            (chance.choice(distributors), "Distributor", _FROM_DISTRIBUTORS),
        ]
        (sender, sender_type, types), (recipient, recipient_type, _) = chance.sample(pair, 2)
        count = chance.randint(1, 6)
        spoiled = [position for position in range(count) if chance.random() < 0.05]
        values = {
            "reference": f"DOC-{number:05}",
            "sender": sender.mailbox.sender,
            "recipient": recipient.mailbox.sender,
        }
        values |= {
            "sender_type": sender_type,
            "recipient_type": recipient_type,
            "sender_name": values["sender"],
            "recipient_name": values["recipient"],
        }
        sender.send(
            sampler.document([chance.choice(types)] * count, invalid=spoiled, seed=number, values=values).content
        )

    retailers[1].send(b"<Document>cut short")
    for number in range(1, _AT_ONCE):
        trade(number)
    _practise(box, second, sampler)
    _invite(ends)
    with suppress(KeyboardInterrupt):
        for number in itertools.count(_AT_ONCE):
            trade(number)
            _collect(chance.choice(distributors + retailers))
            time.sleep(chance.expovariate(1.0))


def _practise(box: Sandbox, local: LocalHub, sampler: Sampler) -> None:
    """So that there are whole conversations to look at."""
    learner = box.spoke(box.subscriber(local, "ER-2000-0005", "Learner Energy", options={"test": True}))
    sides = {"sender": learner.mailbox.sender, "recipient": next(iter(practice.set_up(local.hub, ACTOR)))}
    learner.send(
        sampler.document(
            ["EnrollRequest"] * 2, values=sides, inside=[{"account": _ACCOUNT}, {"account": "9990000001"}]
        ).content
    )


def _collect(spoke: Spoke) -> None:
    for entry in spoke.mailbox.directory():
        spoke.acknowledge(spoke.receive(entry.doc_id))


def _invite(ends: Sequence[End]) -> None:
    heading("The market is running. Ctrl-C ends it, and removes everything.")
    password = secrets.token_urlsafe(9)
    for end in ends:
        with end.local.hub.change(ACTOR) as tx:
            operators.add(tx, "demo", operators.Rank.ADMINISTRATOR, passwords.hashed(password))
            link = console_address.one_time_link(tx, "demo")
        say(f"{end.local.id}  console {console_address.url(end.local.hub.settings)}  home {end.local.home}")
        say(f"       one-time login: {link}")
    with ends[1].local.hub.change(ACTOR) as tx:
        party_id = ends[1].spoke.mailbox.sender
        operators.add(tx, "retailer", operators.Rank.PARTICIPANT, passwords.hashed(password), party_id)
    say(f"\nOr log in as demo, with this run's password: {password}")
    say(f"At {ends[1].local.id}, the participant retailer has the same password, and sees only {party_id}.")
    say(f"As demo there, look up the account {_ACCOUNT}, which has a history.")
