"""How the hub stands, for a person or for a monitoring system."""

import sys
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import DAY, day_start, local
from ebthub.core.hub import Hub, Tx
from ebthub.monitor import availability, clock, watch
from ebthub.monitor.duty import Duty, Standing
from ebthub.plugin import market
from ebthub.plugin.command_line import home_option, json_option, print_json, print_rows


@click.command()
@home_option()
@click.option(
    "--history", "days", type=click.IntRange(1), metavar="DAYS", help="Downtime, polling gaps and clock by day."
)
@json_option
def status(home: Path, days: int | None, as_json: bool) -> None:
    """Show each duty. Exit 0 if all is well, 1 for a warning, 2 for a failure."""
    try:
        with Hub.open(home) as hub, hub.read() as tx:
            if days:
                rows = [_day(tx, day_start(tx.now) - back * DAY) for back in reversed(range(days))]
                print_rows(rows, list(rows[0]), as_json, "")
                return
            duties = watch.duties(tx, hub)
    except HubError as error:
        duties = [Duty("hub", Standing.FAILING, str(error))]
    summary = watch.summary(duties)
    if as_json:
        print_json(summary)
    else:
        print_rows(summary["duties"], ("standing", "duty", "detail"), False, "")
    sys.exit(summary["standing"].exit_code)


def _day(tx: Tx, start: float) -> dict[str, object]:
    """Figures in seconds."""
    samples = [row for row in clock.history(tx, start) if row.at < start + DAY]
    offsets = [row.offset for row in samples if row.offset is not None]
    row: dict[str, object] = {
        "day": f"{local(start):%Y-%m-%d}",
        "downtime": round(availability.downtime(tx, start)),
        "worst_offset": round(max(offsets, key=abs), 3) if offsets else None,
        "worst_stratum": max((row.stratum for row in samples if row.stratum is not None), default=None),
        "ntp_answers": f"{sum(row.stratum is not None for row in samples)}/{len(samples)}",
    }
    for each in market.every():
        row |= each.history(tx, start, start + DAY)
    return row
