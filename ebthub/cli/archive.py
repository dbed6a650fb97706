"""The archive and its audit trail."""

import sys
import tempfile
import zipfile
from dataclasses import asdict
from pathlib import Path

import click

from ebthub.archive import backfill, contents, conversations, evidence, integrity, retention, summaries, trace
from ebthub.archive import search as searching
from ebthub.basics.errors import HubError
from ebthub.basics.output import is_stream, written
from ebthub.basics.stamps import stamp
from ebthub.basics.text import one_line
from ebthub.cli.questions import warn_if_unindexed
from ebthub.core import audit as trail
from ebthub.core.hub import Hub
from ebthub.plugin.command_line import actor, json_option, print_json, print_rows, with_hub
from ebthub.plugin.market import codes, every


@click.group()
def archive() -> None:
    """Every message and acknowledgement, as received and as sent."""


@archive.command()
@click.argument("reference", metavar="[REF]", default="")
@click.option("--party", default="", help="Its id or name, as uploader, sender or recipient.")
@click.option("--account", default="", metavar="NUMBER", help="A consumer's account. The search is audited.")
@click.option("--type", default="", help="A transaction type, such as EnrollRequest.")
@click.option("--status", default="", help=f"One of {', '.join(searching.STATUSES)}.")
@click.option("--market", type=click.Choice(codes(), case_sensitive=False))
@click.option("--since", default="", metavar="DATE", help="In Eastern Standard Time, unless it says otherwise.")
@click.option("--until", default="", metavar="DATE")
@click.option("--limit", type=click.IntRange(1), default=50, show_default=True)
@json_option
@with_hub
def search(hub: Hub, market: str | None, limit: int, as_json: bool, **query: str) -> None:
    """List messages, newest first."""
    if query["account"]:
        with hub.change(actor()) as tx:
            searching.audit_account(tx, query["account"])
    with hub.read() as tx:
        if query["account"] or query["type"]:
            warn_if_unindexed(tx)
        rows = summaries.listing(tx, searching.find(tx, searching.Query(**query, market=market or ""), limit))
    columns = ("received", "doc_id", "reference", "sender", "recipient", "fate", "standing")
    print_rows(rows, columns, as_json, "Nothing matches.")


@archive.command()
@click.argument("reference", metavar="REF")
@click.option("--output", "-o", type=click.Path(path_type=Path), required=True, help="A new folder, or a .zip file.")
@with_hub
def export(hub: Hub, reference: str, output: Path) -> None:
    """Write an evidence bundle that a third party can check with gpg alone."""
    if output.exists() and not is_stream(output) and not (output.is_dir() and not any(output.iterdir())):
        raise HubError(f"{output} exists already")
    with hub.read() as tx:
        journeys = trace.journeys(tx, reference)
    if not journeys:
        raise HubError(f"nothing in the archive is known as {one_line(reference)}")
    if output.suffix.lower() == ".zip" or is_stream(output):
        with written(output) as file:
            evidence.export(hub, actor(), journeys, file)
    else:
        output.mkdir(mode=0o700, exist_ok=True)
        with tempfile.TemporaryFile(dir=output) as packed:
            evidence.export(hub, actor(), journeys, packed)
            zipfile.ZipFile(packed).extractall(output)
    click.echo(
        f"Wrote {output}, with {len(journeys)} journey(s). It holds documents in clear. See its README.txt.",
        err=is_stream(output),
    )


@archive.command()
@click.argument("doc_id")
@with_hub
def show(hub: Hub, doc_id: str) -> None:
    """Print the start of a document. This is audited."""
    text, whole = contents.view(hub, actor(), doc_id)
    click.echo("\n".join(one_line(line, len(line)) for line in text.splitlines()))
    if not whole:
        click.echo("It goes on; `ebthub archive export` gives all of it.", err=True)


@archive.command()
@click.option("--head", help="A head that an earlier run printed, which must still be in the trail.")
@json_option
@with_hub
def verify(hub: Hub, head: str | None, as_json: bool) -> None:
    """Check the audit chain, and every stored byte against it. Exit 1 on any fault."""
    found = integrity.verify(hub, head)
    if as_json:
        print_json(asdict(found))
    else:
        counts = f"{found.entries} audit entries, {found.messages} messages and {found.deliveries} deliveries"
        click.echo("\n".join([*found.faults, f"{len(found.faults)} fault(s) in {counts}.", f"Head: {found.head}"]))
    sys.exit(1 if found.faults else 0)


@archive.command()
@click.option("--dry-run", is_flag=True, help="Only count.")
@with_hub
def prune(hub: Hub, dry_run: bool) -> None:
    """Remove what was delivered and is past archive.retention_months."""
    done = retention.prune(hub, actor(), dry_run=dry_run)
    click.echo(
        f"{'Would remove' if dry_run else 'Removed'} {done.removed} message(s) from before {stamp(done.cutoff)}."
    )
    if done.kept:
        click.echo(f"{done.kept} as old are kept: they are undelivered, held, or have been active since.")
    if not (dry_run or done.shrunk):
        click.echo("The space is kept for new documents. To shrink this file, prune once with the daemon stopped.")


@archive.command()
@click.option("--limit", type=click.IntRange(1), default=50, show_default=True)
@json_option
@with_hub
def audit(hub: Hub, limit: int, as_json: bool) -> None:
    """List the latest entries of the audit trail."""
    trail.chain_all(hub)
    with hub.read() as tx:
        entries = trail.latest(tx, limit)
    rows = [trail.summary(entry) for entry in entries]
    print_rows(rows, ("id", "at", "actor", "action", "subject"), as_json, "")


@archive.command()
@click.argument("account", metavar="NUMBER")
@json_option
@with_hub
def history(hub: Hub, account: str, as_json: bool) -> None:
    """List one account's transactions, oldest first. This is audited."""
    with hub.change(actor()) as tx:
        searching.audit_account(tx, account)
    with hub.read() as tx:
        rows = conversations.history(tx, account)
        warn_if_unindexed(tx)
    print_rows(
        rows,
        ("received", "type", "sender", "recipient", "reference", "answers", "outcome", "why"),
        as_json,
        "No transaction names it.",
    )


@archive.command()
@click.option("--all", "anew", is_flag=True, help="Everything again, as after a change to a schema set.")
@with_hub
def index(hub: Hub, anew: bool) -> None:
    """Index the accounts and replies in what is already archived. Safe to interrupt."""
    with hub.change(actor()) as tx:
        count = backfill.begin(tx, anew=anew)
    with hub.home.scratch() as scratch:
        relisters = {each.code: relist for each in every() if (relist := each.relister(scratch))}
        with click.progressbar(backfill.run(hub, relisters), count, label="Indexing", file=sys.stderr) as steps:
            faults = [f"{step.doc_id}: {step.fault}" for step in steps if step.fault]
    click.echo("\n".join([*faults, f"Indexed {count - len(faults):,} of {count:,} document(s)."]))
    sys.exit(1 if faults else 0)
