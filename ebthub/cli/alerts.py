"""Alerts, and the mail that waits."""

from pathlib import Path

import click

from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.core.alerts import alerts as core_alerts
from ebthub.core.alerts import outbox
from ebthub.core.hub import Hub
from ebthub.plugin.command_line import actor, home_option, json_option, print_json, print_rows, with_hub

_CASES_SHOWN = 5


def _number(text: str) -> int:
    """As it is listed, or bare."""
    if not (digits := text.removeprefix("#")).isdecimal():
        raise ValueError(f"{one_line(text)} is not an alert's number")
    return int(digits)


@click.group(invoke_without_command=True)
@home_option(required=False)
@click.option("--all", "cleared_too", is_flag=True, help="Those that have cleared too.")
@json_option
@click.pass_context
def alerts(context: click.Context, home: Path | None, cleared_too: bool, as_json: bool) -> None:
    """Show the open alerts, and any e-mail that has not gone out."""
    context.default_map = {name: {"home": home} for name in ("ack", "mail", "drop-mail")} if home else None
    if context.invoked_subcommand:
        return
    if home is None:
        raise click.UsageError("Missing option '--home'.")
    with Hub.open(home) as hub, hub.read() as tx:
        rows = [core_alerts.summary(tx, alert) for alert in core_alerts.listing(tx, cleared_too=cleared_too)]
        waiting = outbox.unsent(tx)
    if as_json:
        print_json(rows)
        return
    for row in rows:
        party = f" ({one_line(row['party'])})" if row["party"] else ""
        click.echo(f"#{row['id']}  {row['title']}{party}  [{row['state']}, since {row['raised']}]")
        for case in row["cases"][-_CASES_SHOWN:]:
            click.echo(f"    {case['detail']}")
        if row["count"] > _CASES_SHOWN:
            click.echo(f"    and {row['count'] - _CASES_SHOWN} more; --json lists them")
        if row["state"] == "escalated" and row["phone"]:
            click.echo(f"    Telephone {row['phone']}.")
        click.echo(f"    {row['advice']}")
    if not rows:
        click.echo("No open alerts.")
    if waiting:
        why = waiting[-1].error or "about to be sent" if hub.settings.smtp.host else "no SMTP server is set (smtp.host)"
        addresses = ", ".join(dict.fromkeys(mail.address for mail in waiting))
        click.echo(f"\n{len(waiting)} e-mail(s) waiting, to {addresses}: {why}. See `ebthub alerts mail`.")


@alerts.command()
@click.argument("numbers", metavar="NUMBER...", type=_number, nargs=-1, required=True)
@with_hub
def ack(hub: Hub, numbers: tuple[int, ...]) -> None:
    """Acknowledge alerts, so that they are not escalated."""
    with hub.change(actor()) as tx:
        for number in numbers:
            core_alerts.acknowledge(tx, number)
    click.echo("Acknowledged.")


@alerts.command()
@json_option
@with_hub
def mail(hub: Hub, as_json: bool) -> None:
    """List the e-mail that has not gone out."""
    with hub.read() as tx:
        rows = [
            {
                "number": m.id,
                "to": m.address,
                "subject": m.subject,
                "body": m.body,
                "queued": stamp(m.queued_at),
                "tries": m.tries,
                "error": m.error,
            }
            for m in outbox.unsent(tx)
        ]
    print_rows(rows, ("number", "queued", "to", "subject", "tries", "error"), as_json, "No e-mail is waiting.")


@alerts.command("drop-mail")
@click.argument("numbers", metavar="[NUMBER]...", type=int, nargs=-1)
@click.option("--to", "addresses", metavar="ADDRESS", multiple=True, help="All that waits for this address.")
@click.option("--reason", default="", help="For the audit trail.")
@with_hub
def drop_mail(hub: Hub, numbers: tuple[int, ...], addresses: tuple[str, ...], reason: str) -> None:
    """Give up on e-mail that has not gone out."""
    if not (numbers or addresses):
        raise click.UsageError("Give numbers from `ebthub alerts mail`, or --to.")
    with hub.change(actor()) as tx:
        count = outbox.drop(tx, numbers, addresses, one_line(reason))
    click.echo(f"Dropped {count} e-mail(s).")
