"""The demonstration."""

import click

from ebthub.demo import ontario
from ebthub.sandbox import sandbox


@click.command()
def demo() -> None:
    """Run real hubs on loopback, send documents through them, and show each journey."""
    with sandbox() as box:
        ontario.run(box)
