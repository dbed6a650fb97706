from ebthub.core.parties import parties, party_keys
from tests.support.documents import DISTRIBUTOR, RETAILER


def test_only_present_parties_that_still_hold_a_key_share_it(rig):
    distributor, key = rig.read(parties.get, DISTRIBUTOR), rig.members[RETAILER].key.public
    assert rig.read(party_keys.sharers, RETAILER) == []
    rig.change(party_keys.add, distributor, [key])
    assert [rig.read(party_keys.sharers, each) for each in (RETAILER, DISTRIBUTOR)] == [[DISTRIBUTOR], [RETAILER]]
    rig.change(party_keys.remove, distributor, key.fingerprint)
    assert [rig.read(party_keys.sharers, each) for each in (RETAILER, DISTRIBUTOR)] == [[], []]
    rig.change(party_keys.add, distributor, [key])
    rig.change(parties.remove, distributor)
    assert rig.read(party_keys.sharers, RETAILER) == []
