"""`make fuzz`, or `python -m fuzz [TARGET...] [--seconds N]`: coverage-guided fuzzing with atheris."""

import subprocess
import sys
from pathlib import Path

import click

from fuzz.targets import TARGETS

FOLDER = Path("reports") / "fuzz"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", default=60, show_default=True, help="For each target.")
def main(names: tuple[str, ...], seconds: int) -> None:
    """An input that breaks a reader is left in reports/fuzz. Make a test of it."""
    failed = False
    for name in names or TARGETS:
        (corpus := FOLDER / name).mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(TARGETS[name][1]):
            (corpus / f"seed-{number}").write_bytes(seed)
        options = [f"-max_total_time={seconds}", "-timeout=10", f"-artifact_prefix={FOLDER}/{name}-", str(corpus)]
        # libFuzzer ends the process that it runs in.
        done = subprocess.run([sys.executable, "-m", "fuzz.one", name, *options], capture_output=True, errors="replace")
        click.echo(
            f"{name}: {done.stderr.splitlines()[-1]}"
            if done.returncode == 0
            else f"{name}: FAILED\n{done.stdout[-2500:]}{done.stderr[-600:]}"
        )
        failed |= done.returncode != 0
    sys.exit(failed)


main()
