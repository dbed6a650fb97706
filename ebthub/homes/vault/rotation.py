"""The steps of a rotation. It may be stopped anywhere, and the next run goes on from there.

1. The new key is written to vault.key, here and on every node that is serving.
2. One transaction puts the key to use. Every later transaction seals and signs with it.
3. What the old key has sealed is sealed anew, in small transactions.
"""

import time
from collections.abc import Callable, Iterator

from ebthub.basics.errors import HubError
from ebthub.core import audit, counters
from ebthub.core.hub import VAULT_KEY, Hub, Tx
from ebthub.homes.vault import handover, resealing
from ebthub.store.vault import Vault

# Longer than a dead node counts as serving.
PATIENCE = 60
_RESEALED = "vault key resealed"


def is_unfinished(tx: Tx) -> bool:
    return not _is_resealed(tx) or tx.hub.vault.mark != tx.vault.mark


def change_key(hub: Hub, actor: str) -> list[str] | None:
    """Returns the nodes that have the new key, or None if an earlier run has changed the key and has to be finished."""
    with hub.change(actor) as tx:
        if not _is_resealed(tx):
            return None
        new = hub.vault if is_unfinished(tx) else hub.vault.with_new_key()
        handover.offer(tx, new)
    give_up = time.monotonic() + PATIENCE
    while True:
        with hub.change(actor) as tx:
            if all((nodes := handover.serve(tx, new)).values()):
                _put_to_use(tx, new, sorted(nodes))
                return sorted(nodes)
        if time.monotonic() > give_up:
            lacking = ", ".join(sorted(node for node, has_it in nodes.items() if not has_it))
            raise HubError(f"{lacking} did not take the new key, so the old key is still in use; see that node's log")
        time.sleep(0.2)


def reseal(hub: Hub, actor: str, on_damage: Callable[[str], None]) -> Iterator[int]:
    """Yields the number of rows in each batch."""
    with hub.read() as tx:
        mark = tx.vault.mark
    yield from resealing.documents(hub, on_damage)
    yield from resealing.index(hub)
    hub.database.erase_old_versions()
    with hub.change(actor) as tx:
        counters.put(tx, _RESEALED, mark)
        audit.record(tx, "vault.resealed", tx.settings.hub.id)


def _is_resealed(tx: Tx) -> bool:
    in_use, resealed = counters.values(tx, VAULT_KEY, _RESEALED)
    return in_use == resealed


def _put_to_use(tx: Tx, new: Vault, nodes: list[str]) -> None:
    # The entries that the old key has proved are chained under the old key too.
    audit.chain(tx)
    counters.put(tx, VAULT_KEY, new.mark)
    tx.vault = new
    resealing.secrets(tx)
    handover.end(tx)
    audit.record(tx, "vault.rotated", tx.settings.hub.id, nodes=nodes)
