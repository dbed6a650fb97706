"""A whole market: a postcard's first line names its recipient."""

import click

from ebthub.basics.verdicts import Verdict
from ebthub.config import Section
from ebthub.core.alerts.kinds import AlertKind, Nature
from ebthub.core.custody import faults
from ebthub.core.custody.details import Handling
from ebthub.core.custody.mailboxes import NewDelivery
from ebthub.core.custody.messages import Facts
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.routing import Router
from ebthub.core.custody.states import MessageState
from ebthub.core.parties import parties
from ebthub.mailbox.endpoint import Endpoint
from ebthub.mailbox.site import Address
from ebthub.monitor.duty import Gauge
from ebthub.plugin.market import Audience, Command, Market
from ebthub.plugin.operations import Call, ConsolePart, Given, Route, Shape


class Postage(Section):
    cents: int = 100


class PostcardKind(AlertKind):
    NO_SUCH_ADDRESS = ("A postcard has no known recipient", Nature.EVENT, "Check its first line.")


def decide(workspace, message, sender):
    content = workspace.open(message, sender).content
    facts = Facts("Postcard", sender.id, content.readline().decode().strip(), "CARD")
    with workspace.hub.read() as tx:
        recipient = parties.find(tx, facts.recipient)
    if recipient is None:
        return faults.reported(message, PostcardKind.NO_SUCH_ADDRESS, "nobody lives there", facts)
    sealed = workspace.seal(content, recipient)
    card = NewDelivery(recipient.id, "Postcard", sender.id, "CARD", sealed, details=Handling(final=True))
    return Outcome(MessageState.DELIVERED, facts, Verdict.ACCEPT, new_deliveries=[card])


class Price(Shape):
    cents: int


async def price(call: Call, given: Given) -> Price:
    """What a postcard costs."""
    return Price(cents=call.node.settings.of(Postage).cents)


@click.command()
def greet():
    click.echo("Wish you were here.")


class Postcards(Market):
    name = code = "postcards"
    commands = (Command("greet", Audience.OTHER_MARKETS, "Print a greeting.", __name__),)

    def addresses(self, node, login):
        return [Address("/postcards", Endpoint(node, login, self.code))]

    def decider(self, scratch):
        return decide

    def router(self):
        return Router()

    def settings(self):
        return {"postage": Postage}

    def alert_kinds(self):
        return PostcardKind

    def metrics(self, tx):
        return [Gauge("postage_cents", "What a postcard costs.", (), [[tx.settings.of(Postage).cents]])]

    def console(self):
        return ConsolePart(api=[Route("GET", "/postage", price)])
