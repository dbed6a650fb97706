"""The demonstration."""

import click

from ebthub.plugin import market
from ebthub.sandbox import sandbox

_DEMOS = {each.name: run for each in market.every() if (run := each.demo())}
_MAIN = next(iter(_DEMOS))


@click.command()
@click.option("--keep", is_flag=True, help="Then keep the market running, with traffic and a console, until Ctrl-C.")
@click.option("--market", "name", type=click.Choice(list(_DEMOS)), default=_MAIN, show_default=True)
def demo(keep: bool, name: str) -> None:
    """Run real hubs on loopback, send documents through them, and show each journey."""
    if keep and name != _MAIN:
        raise click.UsageError(f"--keep is for --market {_MAIN}.")
    with sandbox() as box:
        _DEMOS[name](box, keep)
