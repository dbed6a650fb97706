"""python -m tests.releases.make COMMIT: have a release's own code write its folder here. Needs git and faketime."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click

HERE = Path(__file__).parent
# So that every deadline and retention period has passed already, and the tests meet the same case in any year.
DAYS_AGO = 2000


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=HERE.parents[1], stdout=subprocess.PIPE, check=True).stdout


@click.command()
@click.argument("commit")
def make(commit):
    target = HERE / git("rev-parse", "--short=7", f"{commit}^{{commit}}").decode().strip()
    if target.exists():
        raise click.ClickException(f"{target} exists already, and what a release stored does not change")
    if not shutil.which("faketime"):
        raise click.ClickException("faketime is not installed")
    with tempfile.TemporaryDirectory(prefix="release-") as scratch:
        code, made = Path(scratch, "code"), Path(scratch, "made")
        code.mkdir()
        made.mkdir()
        subprocess.run(["tar", "-x", "-C", code], input=git("archive", commit), check=True)
        shutil.copytree(HERE, code / "tests/releases", dirs_exist_ok=True)
        clock = ["faketime", "-m", "--exclude-monotonic", "-f", f"-{DAYS_AGO}d"]
        environment = {"PYTHONPATH": f"{code}:{HERE / 'clock'}", "FAKETIME_NO_CACHE": "1", "SUDO_USER": "operator"}
        command = [*clock, sys.executable, "-m", "tests.releases.scenario", made]
        if subprocess.run(command, cwd=code, env=os.environ | environment).returncode:
            raise click.ClickException(f"the scenario failed on {commit}")
        shutil.copytree(made, target)
    click.echo(f"Wrote {target}.")


if __name__ == "__main__":
    make()
