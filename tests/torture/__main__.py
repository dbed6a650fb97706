import math
import secrets
import sys
import time
from collections import Counter

import click
import pytest

from ebthub.client import HubError
from ebthub.sandbox import sandbox
from tests.support import forked, shortcuts
from tests.support.postgres import postgres_server
from tests.torture.run import Torture


@click.command()
@click.option("--kills", default=200, show_default=True)
@click.option("--seed", default=lambda: secrets.randbelow(10**6), type=int)
@click.option("--event", "events", multiple=True, help="A method of Life, to happen in place of the seed's choice.")
@click.option("--patience", default=600, show_default=True, help="Seconds for the hubs to finish, after the last kill.")
@click.option("--minutes", default=math.inf, help="Stop killing after this long, and judge what has been done.")
def main(kills, seed, events, patience, minutes):
    """Kill and break two hubs under traffic, then hold them against their clients' ledger."""
    began = time.monotonic()
    print(f"Seed {seed}", flush=True)
    forked.fork_daemons(patch := pytest.MonkeyPatch())
    shortcuts.hash_passwords_cheaply(patch)
    shortcuts.share_compiled_statements(patch)
    with postgres_server() as postgres, sandbox() as box:
        torture = Torture(box, postgres, seed)

        def progress():
            kills, accepted = torture.kills.total(), torture.world.ledger.accepted
            print(f"{kills} kills and {accepted} documents after {time.monotonic() - began:.0f} s", flush=True)

        broken, allowed = torture.run(kills, events or None, progress, patience, 60 * minutes)
        tell_stories(torture.world, broken)
    report(torture, time.monotonic() - began)
    for title, findings in (("Allowed by the manual", allowed), ("Broken promises", broken)):
        print(f"\n{title}:")
        for name, found in findings.items():
            print(f"{len(found):6}  {name} {' '.join(found[:10]) if findings is broken else ''}")
    sys.exit(1 if any(broken.values()) or torture.kills.total() < kills else 0)


def report(torture, seconds):
    world, kills = torture.world, torture.kills
    for what, count in sorted(torture.done.items()):
        print(f"{count:6}  {what}")
    commits = set().union(*(killer.commits for killer in torture.killers))
    print(f"\n{kills.total()} kills in {seconds:.0f} s: {kills['daemon']} of daemons and {kills['worker']} of workers.")
    print(f"They fell on {len(commits)} different sides of commits.")
    accepted = Counter(item.market for item in world.ledger.items.values() if item.accepted)
    print(f"{accepted.total()} were accepted: {_listed(accepted)}.")
    print(f"Ids compared: {_listed(Counter(kind for kind, *_ in world.ledger.uses))}.")
    refused = sum(bool(item.refusals) for item in world.ledger.items.values())
    print(f"{refused} were refused and sent again. Operators requeued {world.requeued} times.")


def tell_stories(world, broken):
    """Of the first few of each kind, as the ledger and the hubs have them."""
    names = {name for found in broken.values() for each in found[:10] for name in each.split(">")}
    for item in filter(None, map(world.ledger.items.get, sorted(names))):
        print(f"\n{item}")
        number = item.name.rpartition("-")[2]
        for site in world.sites:
            try:
                story = site.run("trace", {"naesb": number.zfill(9), "rgma": number}.get(item.market, item.name))
            except HubError:
                story = "It knows nothing of it."
            print(f"-- {site.id}\n{story[:3000]}")
    if names:
        print(*(f"{kind}: {getattr(world.ledger, kind)}" for kind in ("restores", "moves", "absences")), sep="\n")


def _listed(counts):
    return ", ".join(f"{count} {name}" for name, count in sorted(counts.items()))


main()
