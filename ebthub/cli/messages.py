"""Where is a message, and try it again."""

import click

from ebthub.cli.common import actor, json_option, print_json, with_hub
from ebthub.core import requeue as requeuing
from ebthub.core import resealing
from ebthub.core import trace as tracing
from ebthub.core.hub import Hub
from ebthub.errors import HubError
from ebthub.text import one_line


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
@click.option("--held", "all_held", is_flag=True, help="All that is held, apart from files for ISO New England.")
@with_hub
def requeue(hub: Hub, doc_ids: tuple[str, ...], all_held: bool) -> None:
    """Try a held message again, or offer a delivery again, sealed for today's keys."""
    if not (doc_ids or all_held):
        raise click.UsageError("Give a DOC_ID, or --held.")
    for doc_id in doc_ids:
        click.echo(resealing.requeue_afresh(hub, actor(), doc_id))
    if all_held:
        with hub.change(actor()) as tx:
            done = requeuing.all_held(tx)
        click.echo("\n".join(done) or "No message is held.")
