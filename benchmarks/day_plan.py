"""The documents of a market day. The mix is our own guess at a market's."""

import hashlib
import random
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.stage import MB
from ebthub.documents.samples import Sampler
from ebthub.documents.schema_set import bundled

# The share of all transactions, who sends them, their types, and the least and greatest size of a document.
MIX = (
    (0.03, "ER", ("EnrollRequest", "DropRequest", "ChangeConsumerInfoRequest"), 2_000, 20_000),
    (0.03, "ED", ("EnrollAccept", "DropAccept", "EnrollReject"), 2_000, 20_000),
    (0.14, "ER", ("InvoiceBillReady",), 20_000, 2 * MB),
    (0.50, "ED", ("Usage", "InvoiceRateReady"), 50_000, 10 * MB),
    (0.30, "ED", ("Usage",), 50 * MB, 50 * MB),
)
# Sampling a million would take longer than carrying them. These many are far more than fit into deflate's window.
_MODELS = 1000
# A placeholder, which the schemas must accept as an account number.
_ACCOUNT = "ANY-ACCOUNT"
_TRANSACTION = re.compile(r'<PIPTransaction TransactionReferenceNumber="[^"]*"(.*?</PIPTransaction>)', re.S)


@dataclass(frozen=True)
class Planned:
    reference: str
    sender: str
    recipient: str
    file: Path
    sha256: str


class Planner:
    def __init__(self, folder: Path, parties: Mapping[str, Sequence[str]]) -> None:
        self._folder, self._parties = folder, parties
        self._chance, self._sampler = random.Random(1), Sampler(bundled())
        self._supplies = {kind: self._supply(kind) for _, _, kinds, *_ in MIX for kind in kinds}

    def plan(self, transactions: int) -> list[Planned]:
        planned: list[Planned] = []
        shares = [int(share * transactions) for share, *_ in MIX]
        shares[-1] += transactions - sum(shares)
        for left, (_, side, kinds, least, most) in zip(shares, MIX, strict=True):
            while left:
                kind, room = self._chance.choice(kinds), least * (most / least) ** self._chance.random()
                taken: list[str] = []
                while room > 0 and left:
                    taken.append(next(self._supplies[kind]))
                    room, left = room - len(taken[-1]), left - 1
                planned.append(self._write(f"D-{len(planned)}", side, kind, taken))
        self._chance.shuffle(planned)
        return planned

    def _supply(self, kind: str) -> Iterator[str]:
        """Each has its own reference and account."""
        sample = self._sampler.document([kind] * _MODELS, inside=[{"account": _ACCOUNT}] * _MODELS)
        models, chance = _TRANSACTION.findall(sample.content.decode()), self._chance
        while True:
            rest = chance.choice(models).replace(_ACCOUNT, f"{chance.randrange(10**9):010}")
            yield f'<PIPTransaction TransactionReferenceNumber="T-{chance.getrandbits(56)}"{rest}\n  '

    def _write(self, reference: str, side: str, kind: str, transactions: Sequence[str]) -> Planned:
        sides = side, "ED" if side == "ER" else "ER"
        sender, recipient = (self._chance.choice(self._parties[each]) for each in sides)
        values = {"reference": reference, "sender": sender, "recipient": recipient}
        envelope = self._sampler.document([kind], seed=reference, values=values).content.decode()
        content = _TRANSACTION.sub(lambda _: "".join(transactions).rstrip(), envelope).encode()
        (file := self._folder / f"{reference}.xml").write_bytes(content)
        return Planned(reference, sender, recipient, file, hashlib.sha256(content).hexdigest())
