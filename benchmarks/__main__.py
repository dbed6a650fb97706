"""`make bench`: each figure is a ratio of two measurements from this one run."""

import os
import platform
import sys

import click

from benchmarks import archive, indexing, large, neighbours, postgresql, records, small, waiting
from benchmarks.stage import staged

# Each group, and the size of its keys.
GROUPS = {
    "throughput": (small.throughput, 2048),
    "throughput-3072": (small.throughput, 3072),
    "backlog": (small.backlog, 2048),
    "crowded": (small.crowded, 2048),
    "neighbours": (neighbours.measure, 2048),
    "latency": (waiting.latency, 2048),
    "waiting": (waiting.crowd, 2048),
    "large": (large.measure, 2048),
    "archive": (archive.measure, 2048),
    "indexing": (indexing.measure, 2048),
    "postgresql": (postgresql.measure, 2048),
    "records": (records.measure, 2048),
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(GROUPS)))
def main(names: tuple[str, ...]) -> None:
    """Run the named groups, or all. Exit 1 if a target is missed."""
    click.echo(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = False
    for name in names or GROUPS:
        measure, bits = GROUPS[name]
        with staged(bits) as stage:
            for figure in measure(stage):
                click.echo(str(figure))
                missed |= not figure.is_met
    sys.exit(missed)


if __name__ == "__main__":
    main()
