import os
import runpy
import sys
import tempfile
from pathlib import Path

import click


@click.command()
@click.option("--years", default=10, show_default=True, type=click.IntRange(0), help="Growth is judged from 7 on.")
@click.option("--minutes", default=20.0, show_default=True, help="Of real traffic, after the years.")
def main(years, minutes):
    """Age a small market, and fail if a document goes wrong or anything keeps growing."""
    with tempfile.TemporaryDirectory(prefix="ebthub-soak-") as name:
        folder, hook = Path(name), Path(__file__).parent / "clock"
        (clock := folder / "clock").write_bytes(bytes(8))
        os.environ["SOAK_CLOCK"] = str(clock)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(hook), os.environ.get("PYTHONPATH")]))
        # Before the product is imported, because it keeps references to the clock.
        runpy.run_path(str(hook / "sitecustomize.py"))
        from tests.soak import decade, market, steady

        with market.running(folder, clock) as running:
            faults = [*decade.live(running, years), *steady.run(running, minutes), *running.faults()]
    print("\n".join(f"FAILED: {fault}" for fault in faults) or "Passed.")
    sys.exit(bool(faults))


main()
