"""Where each market participant is to be found."""

from ebthub.core import parties
from ebthub.core.hub import Tx
from ebthub.core.parties import Role
from ebthub.ebt.routing import Participant


def locate(tx: Tx, licence: str) -> Participant:
    party = parties.find(tx, licence)
    if party and party.role is Role.SUBSCRIBER:
        return Participant(licence, party.id, party.suspended)
    return Participant(licence)
