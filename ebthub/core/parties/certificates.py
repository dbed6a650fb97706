"""The TLS certificates that this hub has had. A party that has pinned one of them is told the present one."""

from collections.abc import Iterable
from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from sqlalchemy import select

from ebthub.basics.errors import HubError
from ebthub.basics.text import read_text
from ebthub.core import counters
from ebthub.core.hub import Hub, Tx
from ebthub.core.parties import rollovers
from ebthub.pgp.trust import renewals
from ebthub.store.tables import certificates


def anchor(hub: Hub) -> str:
    """What a party should pin: the top of the chain, so that a certificate from an authority can be renewed freely."""
    try:
        return x509.load_pem_x509_certificates(_chain(hub).encode())[-1].public_bytes(Encoding.PEM).decode()
    except ValueError:
        raise HubError("listen.certificate is not a PEM certificate") from None


def note(tx: Tx) -> None:
    with suppress(HubError):
        tx.execute_many(tx.upsert(certificates), [{"digest": each} for each in renewals.digests(_chain(tx.hub))])


def vouch(hub: Hub, pinned: list[str], nonce: str, *, is_one_server: bool) -> str | None:
    """Blocks. None for a party that trusts anything else, such as a list of authorities, which it should keep."""
    with hub.read() as tx:
        # A restored hub has forgotten any certificate that it made after its backup.
        may_be_forgotten = is_one_server and counters.values(tx, counters.RESTORED_AT)[0]
        if not (pinned and (may_be_forgotten or _were_ours(tx, pinned))):
            return None
    with rollovers.own_keyring(hub) as (keyring, signer):
        return renewals.answer(keyring, signer, anchor(hub), pinned=pinned, is_one_server=is_one_server, nonce=nonce)


def _were_ours(tx: Tx, digests: Iterable[str]) -> bool:
    return set(digests) <= set(tx.values(select(certificates.c.digest)))


def _chain(hub: Hub) -> str:
    return read_text(hub.home.path / hub.settings.listen.certificate)
