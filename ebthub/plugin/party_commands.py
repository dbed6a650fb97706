"""The commands that every kind of party has."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ebthub.basics.trust import read_certificates
from ebthub.core.custody import routing
from ebthub.core.hub import Hub
from ebthub.core.parties import parties, registration
from ebthub.core.parties.parties import Role
from ebthub.core.parties.registration import Particulars
from ebthub.pgp import keys
from ebthub.pgp.legacy import Legacy
from ebthub.plugin.command_line import FILE, Command, actor, json_option, options, password, print_rows, with_hub
from ebthub.plugin.market import routers

Options = Callable[[bool], Callable[[Command], Command]]

_party_id = click.argument("party_id", metavar="ID")


def common_options(required: bool) -> Callable[[Command], Command]:
    return options(
        click.option("--name", required=required),
        click.option("--user", required=required, help="The user_id that it logs in with."),
        click.option("--password-file", type=FILE, help="Holds the password that it logs in with."),
        click.option("--email", required=required, help="Where it is told of faults."),
        click.option("--phone", help="Shown when an alert is escalated."),
        click.option(
            "--allow",
            multiple=True,
            type=click.Choice([*map(str, Legacy), "none"]),
            help="Permit outdated OpenPGP or TLS; may be repeated.",
        ),
        click.option("--test/--no-test", default=None, help="Its documents may reach only test participants."),
        click.option("--keep-listed/--no-keep-listed", default=None, help="List a document until it is acknowledged."),
    )


def link_options(required: bool) -> Callable[[Command], Command]:
    return options(
        click.option("--url", required=required, help="Its address."),
        click.option(
            "--ca", type=FILE, help="Its own certificate, or any issuer's above it; else the system's authorities."
        ),
        click.option("--remote-user", required=required, help="The user that we log in with there."),
        click.option("--remote-password-file", type=FILE, help="Holds our password there."),
    )


def particulars(arguments: dict[str, Any], *, adding: bool) -> Particulars:
    """Options that are not a field of Particulars become the party's options."""
    given = dict(arguments)
    for field, prompt in (("password", "Its password here"), ("remote_password", "Our password there")):
        if f"{field}_file" in given:
            file = given.pop(f"{field}_file")
            given[field] = password(file, prompt) if file or adding else None
    if isinstance(given.get("ca"), Path):
        given["ca"] = read_certificates(given["ca"])
    allow = given.pop("allow", ())
    if "none" in allow and set(allow) != {"none"}:
        raise click.UsageError("--allow none cannot go with another --allow.")
    given["allow"] = [name for name in allow if name != "none"] if allow else None
    # An option that may be repeated comes as a tuple, which is empty if it was not given.
    given = {name: list(value) or None if isinstance(value, tuple) else value for name, value in given.items()}
    fields = {name: given.pop(name) for name in list(given) if name in Particulars.__dataclass_fields__}
    return Particulars(**fields, options=given)


def warn_of_shared_keys(hub: Hub, party_id: str) -> None:
    with hub.read() as tx:
        if warning := registration.key_warning(tx, party_id):
            click.echo(warning.strip(), err=True)


def add_command(role: Role, further: Options) -> click.Command:
    @click.command(help=f"Add a {role}. Passwords that no file gives are asked for.")
    @_party_id
    @common_options(True)
    @click.option("--key", "key_files", type=FILE, multiple=True, required=True, help="Its OpenPGP public key.")
    @further(True)
    @with_hub
    def add(hub: Hub, party_id: str, key_files: tuple[Path, ...], **arguments: Any) -> None:
        given = particulars(arguments | ({"duns": party_id} if role is Role.PARTNER else {}), adding=True)
        registration.add(hub, actor(), role, party_id, given, [keys.read_file(file) for file in key_files])
        click.echo(f"Added {role} {party_id}.")
        warn_of_shared_keys(hub, party_id)

    return add


def party_commands(
    role: Role, description: str, further: Options, columns: tuple[str, ...] = (), rule: registration.Rule | None = None
) -> click.Group:
    group = click.Group(str(role), help=description)

    @group.command(help="Change what is given, and nothing else.")
    @_party_id
    @common_options(False)
    @further(False)
    @with_hub
    def edit(hub: Hub, party_id: str, **arguments: Any) -> None:
        registration.edit(hub, actor(), role, party_id, particulars(arguments, adding=False), rule)
        click.echo(f"Changed {role} {party_id}.")

    @group.command("password", help="Change the password that it logs in with.")
    @_party_id
    @click.option("--password-file", type=FILE)
    @with_hub
    def change_password(hub: Hub, party_id: str, password_file: Path | None) -> None:
        registration.edit(hub, actor(), role, party_id, Particulars(password=password(password_file, "New password")))
        click.echo(f"Changed the password of {party_id}.")

    def add_switch(name: str, suspended: bool, help_text: str) -> None:
        @group.command(name, help=help_text)
        @_party_id
        @with_hub
        def switch(hub: Hub, party_id: str) -> None:
            with hub.change(actor()) as tx:
                parties.set_suspended(tx, parties.get(tx, party_id, role), suspended)
            click.echo(f"{party_id} is {'suspended' if suspended else 'in good standing'}.")

    add_switch("suspend", True, "Reject documents from it and to it. It can still collect its mail.")
    add_switch("resume", False, "End a suspension.")

    @group.command(help="End its login and its routes, as when it moves to another hub. Its archive stays.")
    @_party_id
    @click.option("--force", is_flag=True, help="Even though its mailbox is not empty. Its mail follows it.")
    @with_hub
    def remove(hub: Hub, party_id: str, force: bool) -> None:
        with hub.change(actor()) as tx:
            registration.remove(tx, parties.get(tx, party_id, role), force=force)
            routing.review(tx, routers())
        click.echo(f"Removed {role} {party_id}.")

    @group.command("list", help=f"List the {role}s.")
    @json_option
    @with_hub
    def list_all(hub: Hub, as_json: bool) -> None:
        with hub.read() as tx:
            rows = [registration.summary(tx, party) for party in parties.every(tx, role)]
        print_rows(
            rows,
            ("id", "name", "status", "user", "email", *columns, "last_login", "failed_logins"),
            as_json,
            f"There is no {role} yet.",
        )

    return group
