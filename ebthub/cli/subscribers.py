"""The subscribers' commands."""

from ebthub.core.parties.parties import Role
from ebthub.plugin import market
from ebthub.plugin.command_line import Decorator, options
from ebthub.plugin.party_commands import add_command, party_commands


def _of_markets(_required: bool) -> Decorator:
    return options(*(option for each in market.every() for option in each.subscriber_options()))


subscriber = party_commands(Role.SUBSCRIBER, "The market participants that connect to this hub.", _of_markets)
subscriber.add_command(add_command(Role.SUBSCRIBER, _of_markets))
