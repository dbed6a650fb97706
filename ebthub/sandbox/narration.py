"""How a demonstration talks."""

import textwrap

import click

from ebthub.archive import trace
from ebthub.basics.errors import HubError
from ebthub.sandbox.hubs import LocalHub


def heading(text: str) -> None:
    click.secho(f"\n{text}\n{'-' * len(text)}", bold=True)


def say(text: str) -> None:
    click.echo(text)


def quote(title: str, content: bytes | str) -> None:
    text = content.decode() if isinstance(content, bytes) else content
    click.echo(f"\n{title}")
    click.secho(textwrap.indent(text.strip().replace("\r\n", "\n"), "  | "), dim=True)


def journey(local: LocalHub, reference: str) -> None:
    with local.hub.read() as tx:
        for found in trace.journeys(tx, reference):
            click.echo(f"\nAt {local.id}: " + "\n".join(found.as_lines()))


def first_journey(local: LocalHub, reference: str) -> trace.Journey:
    with local.hub.read() as tx:
        return trace.journeys(tx, reference)[0]


def expect(condition: object, what: str) -> None:
    if not condition:
        raise HubError(f"the demonstration failed: expected {what}")
