"""The demonstration."""

import click

from ebthub.demo import isone, market, naesb, ontario, rgma
from ebthub.sandbox import sandbox

_OTHERS = {"naesb": naesb.run, "rgma": rgma.run, "isone": isone.run}


@click.command()
@click.option("--keep", is_flag=True, help="Then keep the market running, with traffic and a console, until Ctrl-C.")
@click.option("--market", "name", type=click.Choice(["ontario", *_OTHERS]), default="ontario", show_default=True)
def demo(keep: bool, name: str) -> None:
    """Run real hubs on loopback, send documents through them, and show each journey."""
    if keep and name in _OTHERS:
        raise click.UsageError("--keep is for the Ontario market.")
    with sandbox() as box:
        if name in _OTHERS:
            _OTHERS[name](box)
            return
        ends = ontario.run(box)
        if keep:
            market.keep_running(box, ends)
