"""One 50 MB document, from the first byte of its upload to the last of its download. Needs Linux, for /proc."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import psutil
from lxml import etree

from benchmarks.stage import MB, Figure, Stage, timed
from ebthub.documents.schema_set import bundled
from ebthub.pgp.gpg import private_gnupg

ROUNDS = 3


def measure(stage: Stage) -> Iterator[Figure]:
    stage.warm_up()
    daemon = psutil.Process(stage.local.daemon.process.pid)
    before = memory(daemon, "VmRSS")
    Path(f"/proc/{daemon.pid}/clear_refs").write_text("5")

    times: dict[object, list[float]] = {}
    kinds = ((5, 0), (50, 0), (5, 100), (50, 100))
    contents = {(size, one_bad_in): stage.document(size * MB, one_bad_in=one_bad_in) for size, one_bad_in in kinds}
    for number in range(ROUNDS):
        for (size, one_bad_in), content in contents.items():
            sealed = stage.sealed(content.replace(b'Number="D-', b'Number="R%d-' % number, 1))
            times.setdefault((size, one_bad_in), []).append(stage.carry(sealed))
            if (size, one_bad_in) == (50, 0):
                times.setdefault("bare", []).append(_bare(stage, sealed))
    took = {name: median(values) for name, values in times.items()}

    for name, over, under, target in (
        ("50 MB against 5 MB", (50, 0), (5, 0), 12),
        ("50 MB against 5 MB, both with 1% invalid", (50, 100), (5, 100), 12),
        ("50 MB against bare gpg and lxml", (50, 0), "bare", 2.5),
    ):
        yield Figure(name, took[over] / took[under], target, f"{took[over]:.2f} s against {took[under]:.2f} s")
    worker = max(memory(child, "VmHWM") for child in daemon.children())
    yield Figure("a worker's peak memory", worker, 300, "the largest resident set of any worker", unit="MB")
    yield Figure(
        "the daemon's growth", memory(daemon, "VmHWM") - before, 50, f"its peak, from {before:.0f} MB", unit="MB"
    )


def _bare(stage: Stage, sealed: bytes) -> float:
    """Decrypt and verify, parse and validate, sign and encrypt; at the compression level that the hub uses."""
    schemas, keys = bundled(), [member.key.public for member in stage.members.values()]
    with private_gnupg() as gpg, gpg.file(sealed) as source, gpg.file() as clear, gpg.file() as target:
        gpg.import_keys(b"".join(key.material for key in (stage.hub_key, *keys)))

        def work() -> None:
            assert gpg.stream(["--decrypt"], source, clear).succeeded
            schemas.grammars(schemas.document)[0].schema.assertValid(etree.parse(clear))
            assert gpg.stream(["-z1", "-se", "-r", keys[1].fingerprint], clear, target).succeeded

        return timed(work)


def memory(process: psutil.Process, name: str) -> float:
    return int(re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024
