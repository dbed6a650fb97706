import secrets
import sys
import time

import click

from ebthub.sandbox import sandbox
from tests.support.postgres import postgres_server
from tests.torture.run import Torture


@click.command()
@click.option("--kills", default=200, show_default=True)
@click.option("--seed", default=lambda: secrets.randbelow(10**6), type=int)
def main(kills, seed):
    """Kill and break two hubs under traffic, then hold them against their clients' ledger."""
    began = time.monotonic()
    print(f"Seed {seed}", flush=True)
    with postgres_server() as postgres, sandbox() as box:
        torture = Torture(box, postgres, seed)
        findings = torture.run(kills, lambda: print(f"{torture.kills} kills so far", flush=True))
        for local in torture.hubs if any(findings.values()) else ():
            print(local.log.read_text(errors="replace")[-5000:])
    for fault, count in sorted(torture.done.items()):
        print(f"{count:5}  {fault}")
    print(f"\n{torture.kills} kills in {time.monotonic() - began:.0f} s; {len(torture.ledger.answered)} got their 200.")
    print(f"{torture.requeued} were held after three worker deaths, and requeued.")
    for name, found in findings.items():
        print(f"{len(found):5}  {name} {' '.join(found[:10])}")
    sys.exit(1 if any(findings.values()) else 0)


main()
