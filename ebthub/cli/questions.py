"""Who owes whom a reply, and how a month went."""

import click

from ebthub.archive import backfill, conversations, monthly
from ebthub.core.hub import Hub, Tx
from ebthub.plugin import monthly_report
from ebthub.plugin.command_line import json_option, print_rows, separator_option, with_hub, write_bytes


def warn_if_unindexed(tx: Tx) -> None:
    if backfill.is_behind(tx):
        click.echo("Warning: older documents are left out until `ebthub archive index` has been run.", err=True)


@click.command()
@click.option("--unanswered", is_flag=True, expose_value=False, help="Those with no Accept or Reject yet; the default.")
@click.option("--party", default="", metavar="ID", help="As the one that asked, or that owes the reply.")
@click.option("--limit", type=click.IntRange(1), default=1000, show_default=True)
@json_option
@with_hub
def requests(hub: Hub, party: str, limit: int, as_json: bool) -> None:
    """List who owes whom a reply, and for how long; oldest first."""
    with hub.read() as tx:
        rows = conversations.unanswered(tx, party, limit + 1)
        warn_if_unindexed(tx)
    shown = [{**row, "owed_by": row["recipient"], "owed_to": row["sender"]} for row in rows[:limit]]
    print_rows(
        shown,
        ("owed_by", "owed_to", "type", "reference", "document", "outcome", "waiting"),
        as_json,
        "Every request has its reply.",
    )
    if rows[limit:]:
        click.echo("There are more; raise --limit.", err=True)


@click.command()
@click.option("--month", metavar="YYYY-MM", help="In Eastern Standard Time; by default this one, so far.")
@click.option("--party", default="", metavar="ID")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "csv", "json"], case_sensitive=False),
    default="text",
    show_default=True,
)
@separator_option
@json_option
@with_hub
def report(hub: Hub, month: str | None, party: str, form: str, separator: str, as_json: bool) -> None:
    """Print each party's transactions, rejections and times for a month, and the hub's availability."""
    with hub.read() as tx:
        month, rows = monthly_report.of(tx, month, party)
    if form == "csv":
        write_bytes(monthly.as_csv(rows, separator))
    else:
        print_rows(rows, monthly.COLUMNS[1:], as_json or form == "json", f"Nothing happened in {month}.")
