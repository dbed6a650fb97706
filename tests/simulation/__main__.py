import gc
import multiprocessing
import secrets
import sys
import time
from contextlib import ExitStack

import click

from tests.simulation import adapter, stories
from tests.support.postgres import postgres_server

_stage, _closing = None, ExitStack()


def _set_up(without, databases):
    global _stage
    _stage = _closing.enter_context(stories.stage(without, databases.get()))
    multiprocessing.util.Finalize(None, _closing.close, exitpriority=0)
    # What is loaded by now stays, so the collector need not keep going through it.
    gc.freeze()
    gc.set_threshold(20_000)


def _play(task):
    seed, avoid = task
    broken = _stage.play(stories.draw(seed, avoid), result := stories.Result())
    return seed, broken and broken.kind, result


def _shrink(seed, avoid):
    story = stories.draw(seed, avoid)
    if not (broken := _stage.play(story)):
        return "It did not break when it was played again, so something in it is not decided by the seed."
    return "\n".join(map(str, _stage.shrink(story, broken)))


@click.command()
@click.option("--steps", default=100_000, show_default=True, help="Drawn ones: what ends each story is extra.")
@click.option("--seed", default=lambda: secrets.randbelow(10**9), type=int)
@click.option("--without", type=click.Choice(list(adapter.FIXES)), help="Take a safeguard out, to see it caught.")
@click.option("--avoid", type=click.Choice(stories.TROUBLES), multiple=True, help="Draw no steps of this sort.")
@click.option("--keep-going", is_flag=True, help="Count all failures, and show the first of each kind.")
@click.option("--postgresql", is_flag=True, help="Keep the hubs in a PostgreSQL server, in place of SQLite.")
@click.option("--processes", default=2, show_default=True, help="The result does not depend on their number.")
def main(steps, seed, without, avoid, keep_going, postgresql, processes):
    """Play random stories on two or three hubs, and hold them against promises 2, 3, 7, 8 and 9."""
    began, total = time.monotonic(), stories.Result()
    print(f"Seed {seed}", flush=True)
    options = f" --without {without}" * bool(without) + "".join(f" --avoid {each}" for each in avoid)
    with ExitStack() as stack:
        server = postgresql and stack.enter_context(postgres_server("-c fsync=off -c synchronous_commit=local"))
        databases = multiprocessing.Queue()
        for _ in range(processes):
            databases.put({hub: server.new_database() for hub in stories.HUBS} if server else {})
        pool = multiprocessing.Pool(processes, _set_up, (without, databases))
        seeds = range(seed, seed - (-steps // stories.STEPS))
        for start in range(0, len(seeds), 10 * processes):
            for own_seed, kind, result in pool.map(
                _play, [(each, avoid) for each in seeds[start:][: 10 * processes]], 1
            ):
                total.add(result)
                if kind:
                    print(f"\nBroken: {kind}. Replay with --steps 1 --seed {own_seed}{options}", flush=True)
                if kind and total.broken[kind] == 1:
                    print(pool.apply(_shrink, (own_seed, avoid)), flush=True)
            if total.broken and not keep_going:
                break
        pool.close()
        pool.join()
    print(f"\n{total}\nIt took {time.monotonic() - began:.0f} s.")
    sys.exit(1 if total.broken or total.missed_inventions else 0)


main()
