import gc
import secrets
import sys
import time

import click

from tests.simulation import adapter, stories


@click.command()
@click.option("--steps", default=100_000, show_default=True, help="Drawn ones: what ends each story is extra.")
@click.option("--seed", default=lambda: secrets.randbelow(10**9), type=int)
@click.option("--without", type=click.Choice(list(adapter.FIXES)), help="Take a fix out of the hub, to see it caught.")
@click.option("--avoid", type=click.Choice(stories.TROUBLES), multiple=True, help="Draw no steps of this sort.")
@click.option("--keep-going", is_flag=True, help="Count all failures, and show the first of each kind.")
def main(steps, seed, without, avoid, keep_going):
    """Play random stories on two or three hubs, and hold them against promises 2, 3, 7, 8 and 9."""
    began, result = time.process_time(), stories.Result()
    print(f"Seed {seed}", flush=True)
    options = f" --without {without}" * bool(without) + "".join(f" --avoid {each}" for each in avoid)
    with stories.stage(without) as stage:
        # What is loaded by now stays, so the collector need not keep going through it.
        gc.freeze()
        gc.set_threshold(20_000)
        for own_seed, story, broken in stage.search(seed, steps, result, avoid):
            if result.broken[broken.kind] == 1:
                print(f"\nAfter {result.steps:,} steps. Replay with --steps 1 --seed {own_seed}{options}", flush=True)
                print(*stage.shrink(story, broken), sep="\n", flush=True)
            if not keep_going:
                break
    print(f"\n{result.steps:,} steps, {result.stories:,} stories and {result.documents:,} documents", end=" ")
    print(f"in {time.process_time() - began:.0f} s of processor time.")
    for title, counts in (("Within the documented limits", result.excused), ("Broken", result.broken)):
        print(f"{title}: {counts.total()}", *(f"{count:7}  {what}" for what, count in counts.most_common()), sep="\n")
    sys.exit(1 if result.broken else 0)


main()
