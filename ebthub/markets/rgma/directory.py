"""Who speaks for each market participant: one of our hosts, or another gateway."""

from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.core.hub import Tx
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.markets.rgma.acknowledgements import Code, Failed
from ebthub.markets.rgma.records import Header


def route(tx: Tx, source: Party, header: Header, message_id: int) -> Party:
    """The host or the gateway that a file goes to next."""
    use = "test" if header.is_test else "production"
    if source.role is Role.HOST and source.is_test != header.is_test:
        raise Failed(Code.ADDRESS, f"it is a {use} file, and {source.id} is not a {use} host")
    # A gateway's word for an originator that has since come to one of our hosts is not taken: it gets a .nack.
    if source.id not in [each.id for each in speakers(tx, header.originator, header.is_test, message_id)]:
        raise Failed(Code.ADDRESS, f"the originator {header.originator} does not belong to {source.id}")
    if source.was_suspended_at(message_id):
        raise Failed(Code.QUEUE, f"{source.id} is suspended")
    found = speakers(tx, header.recipient, header.is_test) or speakers(tx, header.recipient, header.is_test, message_id)
    if source.role is Role.PEER and not any(each.role is Role.HOST for each in found):
        raise Failed(Code.DELIVER, f"{tx.settings.hub.id} has no {use} host for {header.recipient}")
    if len(found) != 1:
        claims = " and ".join(each.id for each in found)
        raise Failed(Code.ADDRESS, f"{header.recipient} is claimed for {use} by {claims or 'no host or gateway'}")
    if found[0].was_suspended_at(message_id):
        raise Failed(Code.DELIVER if found[0].role is Role.HOST else Code.SEND, f"{found[0].id} is suspended")
    return found[0]


def require_no_rival(tx: Tx, party: Party) -> None:
    """A second claim would stop the first one's files, and a shared folder would take them."""
    folder, own = party.options.get("folder"), set(party.options.get("participants", ()))
    for other in parties.every(tx, party.role):
        if other.id == party.id:
            continue
        if other.is_test == party.is_test and (both := own.intersection(other.options.get("participants", ()))):
            raise HubError(f"{min(both)} belongs to {other.id}; take it from there first")
        if folder and (theirs := other.options.get("folder")) and Path(theirs).resolve() == Path(folder).resolve():
            raise HubError(f"{folder} is the folder of {other.id}")


def speakers(tx: Tx, participant: str, is_test: bool, as_of: int | None = None) -> list[Party]:
    """Our own hosts come first, whatever is said of any gateway."""
    claiming = [each for each in parties.every(tx, as_of=as_of) if participant in each.options.get("participants", ())]
    hosts = [each for each in claiming if each.role is Role.HOST and each.is_test == is_test]
    return hosts or [each for each in claiming if each.role is Role.PEER and (is_test or not each.is_test)]
