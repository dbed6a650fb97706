"""Where is a message, try it again, and give up on it."""

import click

from ebthub.archive import trace as tracing
from ebthub.archive.search import moment_of
from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.core import giving_up
from ebthub.core.alerts import outbox
from ebthub.core.custody import requeue as requeuing
from ebthub.core.hub import Hub
from ebthub.plugin.command_line import actor, json_option, print_json, with_hub
from ebthub.plugin.market import routers


@click.command()
@click.argument("reference", metavar="REF")
@json_option
@with_hub
def trace(hub: Hub, reference: str, as_json: bool) -> None:
    """Show a journey, by doc_id, document reference or transaction reference."""
    with hub.read() as tx:
        found = tracing.journeys(tx, reference)
    if not found:
        raise HubError(f"nothing in the archive is known as {one_line(reference)}")
    if as_json:
        print_json([journey.as_json() for journey in found])
    else:
        click.echo("\n\n".join("\n".join(journey.as_lines()) for journey in found))


@click.command()
@click.argument("doc_ids", metavar="[DOC_ID]...", nargs=-1)
@click.option("--held", "all_held", is_flag=True, help="All that is held, apart from what could arrive twice.")
@click.option("--party", "party_id", metavar="ID", help="With --since: all that this party has had from us since then.")
@click.option("--since", metavar="TIME", help="Such as 2026-01-15T09:30, in EST unless it has a zone.")
@with_hub
def requeue(hub: Hub, doc_ids: tuple[str, ...], all_held: bool, party_id: str | None, since: str | None) -> None:
    """Try a held message again, or offer a delivery again, by today's routes and keys."""
    if bool(party_id) != bool(since):
        raise click.UsageError("--party and --since go together.")
    if not (doc_ids or all_held or party_id):
        raise click.UsageError("Give a DOC_ID, --held, or --party with --since.")
    for doc_id in doc_ids:
        click.echo(requeuing.requeue(hub, actor(), routers(), doc_id))
    if party_id and since:
        count = requeuing.since(hub, actor(), party_id, moment_of(since))
        click.echo(f"{party_id} is offered {count} document(s) and answer(s) again.")
    if all_held:
        with hub.change(actor()) as tx:
            done = requeuing.all_held(tx)
        click.echo("\n".join(done) or "No message is held.")


@click.command()
@click.argument("doc_ids", metavar="DOC_ID...", nargs=-1, required=True)
@with_hub
def release(hub: Hub, doc_ids: tuple[str, ...]) -> None:
    """Let the documents behind a held one pass, out of order."""
    for doc_id in doc_ids:
        with hub.change(actor()) as tx:
            done = requeuing.release(tx, doc_id)
        click.echo(done)


@click.command()
@click.argument("doc_ids", metavar="[DOC_ID]...", nargs=-1)
@click.option("--party", "party_id", metavar="ID", help="All that this party has yet to collect or to acknowledge.")
@click.option("--mail", "mails", metavar="NUMBER", type=int, multiple=True, help="From `ebthub alerts mail`.")
@click.option("--reason", required=True, help="For the audit trail, and for the sender.")
@with_hub
def give_up(hub: Hub, doc_ids: tuple[str, ...], party_id: str | None, mails: tuple[int, ...], reason: str) -> None:
    """Give up on a held message, a delivery, a pull or an e-mail. This cannot be undone."""
    if not (doc_ids or party_id or mails):
        raise click.UsageError("Give a DOC_ID, --party or --mail.")
    with hub.change(actor()) as tx:
        done = [giving_up.give_up(tx, routers(), doc_id, reason) for doc_id in dict.fromkeys(doc_ids)]
        if party_id:
            done += giving_up.all_for(tx, routers(), party_id, reason) or [f"Nothing waits for {party_id}."]
        if mails:
            done.append(f"Dropped {outbox.drop(tx, mails, (), one_line(reason))} e-mail(s).")
    click.echo("\n".join(done))
