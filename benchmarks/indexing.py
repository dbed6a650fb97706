"""What the index costs: the bundled schema set, against a copy that declares no accounts and no requests."""

import re
import shutil
from collections.abc import Callable, Iterator
from statistics import median

from sqlalchemy import func, select

from benchmarks.stage import MB, Figure, Stage
from ebthub.core.indexing import WHOLE
from ebthub.documents.schema_set import MANIFEST, SchemaSet, bundled
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.store.tables import items, mentions

DOCUMENTS = 200
LARGE = 50 * MB
ROUNDS = 3
# Two sets on one hub need a namespace each.
_INDEXED, _PLAIN = b"urn:ebthub:pipe:1", b"urn:ebthub:pipe:0"


def measure(stage: Stage) -> Iterator[Figure]:
    _install_plain_set(stage)
    stage.warm_up()

    def sealed(size: int, namespace: bytes) -> bytes:
        return stage.sealed(stage.document(size).replace(_INDEXED, namespace))

    def small(namespace: bytes) -> float:
        return stage.rate([sealed(10_000, namespace) for _ in range(DOCUMENTS)])

    def large(namespace: bytes) -> float:
        return LARGE / MB / stage.carry(sealed(LARGE, namespace))

    # The large ones first, since `carry` needs an empty mailbox.
    yield _compared(stage, f"{LARGE // MB} MB", large, "MB")
    yield _compared(stage, "10 KB", small, "documents")


def _compared(stage: Stage, name: str, rate: Callable[[bytes], float], unit: str) -> Figure:
    rates: dict[bytes, list[float]] = {_INDEXED: [], _PLAIN: []}
    for _ in range(ROUNDS):
        for namespace, found in rates.items():
            before = _entries(stage)
            found.append(rate(namespace))
            stage.settle()
            grown = [new > old for old, new in zip(before, _entries(stage), strict=True)]
            assert grown == [namespace == _INDEXED] * 2
    indexed, plain = map(median, rates.values())
    basis = f"{indexed:.1f} against {plain:.1f} {unit} a second"
    return Figure(f"throughput of {name} documents, indexed against not", indexed / plain, None, basis)


def _entries(stage: Stage) -> list[int]:
    """Accounts, and requests that await a reply."""
    with stage.local.hub.read() as tx:
        return [
            tx.value(select(func.count()).where(each))
            for each in (mentions.c.position != WHOLE, items.c.awaits.is_not(None))
        ]


def _install_plain_set(stage: Stage) -> None:
    folder = shutil.copytree(bundled().folder, stage.box.folder / "plain")
    for path in SchemaSet(folder).files():
        path.write_bytes(path.read_bytes().replace(_INDEXED, _PLAIN))
    manifest = (folder / MANIFEST).read_text().replace(f'name = "{bundled().name}"', 'name = "plain"')
    (folder / MANIFEST).write_text(re.sub(r"(?m)^(accounts|answers) = .*\n|^\[requests\]\n(.+\n)*", "", manifest))
    with stage.local.hub.change() as tx:
        Catalogue(stage.box.folder / "compiled").install(tx, SchemaSet(folder))
