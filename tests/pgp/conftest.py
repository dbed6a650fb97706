import time

import pytest

from ebthub.pgp import opener, sealer
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring
from tests.support.partner import TEXT


@pytest.fixture(scope="module")
def ends(key_maker, gpg):
    make = key_maker()

    class Ends:
        hub, partner, stranger = make(""), make(""), make("")

        def open(self, sealed, *allow, known=None, limit=10**6):
            with self.keyring.gpg.file(sealed) as file:
                opened = self.keyring.open(file, Correspondent(known or [self.partner.public], allow), limit)
            with opened.content as content:
                return content.read()

        def seal(self, public, *allow, content=TEXT, **options):
            with self.keyring.gpg.file(content) as file:
                recipient = Correspondent(public, allow)
                with self.keyring.seal(file, recipient, self.hub.public.fingerprint, time.time(), **options) as sealed:
                    return sealed.read()

        def encrypt(self, inner):
            """For the hub, whatever packets it is given."""
            return b"".join(sealer._encrypted([inner], len(inner), opener.readers_in(self.hub.material).values(), 9))

        def from_partner(self, *options, data=TEXT):
            return gpg.seal(data, self.partner, self.hub.public, *options)

    with private_gnupg() as own:
        Ends.keyring = Keyring(own)
        Ends.keyring.hold([Ends.hub])
        yield Ends()
