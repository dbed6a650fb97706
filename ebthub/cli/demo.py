"""The demonstration."""

import click

from ebthub.markets.isone.trials import demo
from ebthub.markets.naesb.trials import demo
from ebthub.markets.ontario.trials import busy_market, demo
from ebthub.markets.rgma.trials import demo
from ebthub.sandbox import sandbox

_OTHERS = {"naesb": demo.run, "rgma": demo.run, "isone": demo.run}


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
        ends = demo.run(box)
        if keep:
            busy_market.keep_running(box, ends)
