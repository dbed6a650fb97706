"""`make bench`: each figure is a ratio of two measurements from this one run."""

import os
import platform
import sys

import click

from benchmarks import archive, large, small
from benchmarks.stage import Stage
from ebthub.sandbox import sandbox

GROUPS = {"throughput": small.throughput, "backlog": small.backlog, "large": large.measure, "archive": archive.measure}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(GROUPS)))
def main(names: tuple[str, ...]) -> None:
    """Run the named groups, or all. Exit 1 if a target is missed."""
    click.echo(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = False
    for name in names or GROUPS:
        with sandbox() as box:
            for figure in GROUPS[name](Stage(box)):
                click.echo(str(figure))
                missed |= not figure.is_met
    sys.exit(missed)


if __name__ == "__main__":
    main()
