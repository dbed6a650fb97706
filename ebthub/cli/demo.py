"""The demonstration."""

import click

from ebthub.demo import market, ontario
from ebthub.sandbox import sandbox


@click.command()
@click.option("--keep", is_flag=True, help="Then keep the market running, with traffic and a console, until Ctrl-C.")
def demo(keep: bool) -> None:
    """Run real hubs on loopback, send documents through them, and show each journey."""
    with sandbox() as box:
        ends = ontario.run(box)
        if keep:
            market.keep_running(box, ends)
