"""Try everything that the hub depends on, for real, and say how to mend what fails."""

import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import click

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import local
from ebthub.core.alerts import outbox, smtp
from ebthub.core.alerts.tokens import Tokens
from ebthub.core.custody.workspace import Workspace, private_workspace
from ebthub.core.hub import Hub
from ebthub.core.node import run_once
from ebthub.core.parties import hub_keys, parties
from ebthub.core.parties.parties import Party, Role
from ebthub.homes.vault import rotation
from ebthub.monitor import clock, expiry, traffic
from ebthub.monitor.duty import Standing
from ebthub.monitor.ntp import Sample
from ebthub.pgp.keyring import Correspondent
from ebthub.plugin import market
from ebthub.plugin.command_line import home_option, json_option, print_json
from ebthub.web import tls


class Unset(HubError):
    """Not a failure: the operator has not set it up, or the hub can do without it."""

    def __init__(self, text: str, is_missed: bool = False) -> None:
        super().__init__(text)
        self.standing = "warning" if is_missed else "off"


@click.command()
@home_option()
@json_option
def doctor(home: Path, as_json: bool) -> None:
    """Check keys, TLS, database, SMTP, NTP, watched folders and our logins elsewhere. Exit 1 if any fails."""
    results = []
    with ExitStack() as stack:
        try:
            checks = _checks(stack.enter_context(Hub.open(home)), stack)
        except HubError as error:
            remedy = "Correct a setting that is named in ebthub.toml. Restore a file that is named from a backup."
            checks = iter([("settings and database", partial(_fail, error), remedy)])
        for name, attempt, remedy in checks:
            result = {"check": name, "standing": "ok", "remedy": ""}
            try:
                result["detail"] = attempt()
            except HubError as error:
                result |= {
                    "standing": error.standing if isinstance(error, Unset) else "failing",
                    "detail": str(error),
                    "remedy": remedy,
                }
            results.append(result)
            if not as_json:
                click.echo(
                    f"{result['standing']:8} {name}: {result['detail']}"
                    + (f"\n{'':8} {remedy}" if result["remedy"] else "")
                )
    if as_json:
        print_json(results)
    sys.exit(1 if any(result["standing"] == "failing" for result in results) else 0)


def _checks(hub: Hub, stack: ExitStack) -> Iterator[tuple[str, Callable[[], str], str]]:
    with hub.read() as tx:
        everyone = [party for party in parties.every(tx) if not party.discards]
    workspace = cache(lambda: stack.enter_context(private_workspace(hub)))
    yield "database", partial(_database, hub), "Check database.url, and that this user may write there."
    yield "storage", partial(_storage, hub), "Free some space, or enlarge the disk."
    yield "vault.key", partial(_vault, hub), f"Run: chmod 600 {hub.home.vault_key_file}"
    yield "vault rotation", partial(_rotation, hub), "Run `ebthub vault rotate` to finish it."
    yield (
        "the hub's key",
        lambda: _own_key(workspace()),
        "Install GnuPG. If the key has expired, run `ebthub key rotate`.",
    )
    for party in (each for each in everyone if each.role is not Role.HOST):
        remedy = f"Ask for its current key, and run `ebthub key add {party.id} FILE`."
        yield f"key of {party.id}", partial(_party_key, workspace, party), remedy
    yield "TLS", partial(_certificate, hub), "Replace both files, or run `ebthub certificate renew`."
    yield "listener", partial(_listener, hub), "Start the daemon with `ebthub serve`."
    yield "SMTP", partial(_smtp, hub), "Check the [smtp] settings. Until they work, e-mail waits."
    samples = cache(partial(_clock_samples, hub))
    for server in hub.settings.ntp.distinct or [""]:
        remedy = "Set ntp.servers to servers of stratum 1 or 2, allow UDP to them, and run a time service here."
        yield f"NTP {server}".strip(), partial(_ntp, hub, server, samples), remedy
    for party in everyone:
        yield from (check for each in market.every() for check in each.checks(hub, party))


def _fail(error: HubError) -> str:
    raise error


def _database(hub: Hub) -> str:
    with hub.change():
        return f"{hub.database.url.get_backend_name()} can be written, and is up to date"


def _storage(hub: Hub) -> str:
    duty = traffic.storage(hub)
    return duty.text if duty.standing is Standing.OK else _fail(HubError(duty.text))


def _vault(hub: Hub) -> str:
    if hub.home.vault_key_file.stat().st_mode & 0o077:
        raise HubError("other users can read it")
    return "private, and it opens the database"


def _rotation(hub: Hub) -> str:
    with hub.read() as tx:
        if rotation.is_unfinished(tx):
            raise HubError("it is unfinished, so the old key still opens some of the database")
        return f"vault.key has been changed {tx.vault.generation} time(s)"


def _own_key(workspace: Workspace) -> str:
    with workspace.hub.read() as tx:
        ourselves = Correspondent(hub_keys.published(tx))
    # Most messages need no GnuPG, so its lack would show only when one does.
    _ = workspace.keyring.gpg
    with workspace.keyring.seal(workspace.file(b"trial"), ourselves, workspace.signer, workspace.hub.now()) as sealed:
        workspace.keyring.open(sealed, ourselves, 100).content.close()
    return f"{workspace.signer} signs and decrypts"


def _party_key(workspace: Callable[[], Workspace], party: Party) -> str:
    workspace().seal(workspace().file(b"trial"), party)
    # It may sign with any of its keys, so one that works in both directions is enough.
    faults = [key.fault(workspace().hub.now(), party.allow) for key in workspace().correspondent(party).keys]
    if all(faults):
        raise HubError(f"its signatures would be refused: {faults[-1]}")
    return "can be encrypted to, and can sign"


def _certificate(hub: Hub) -> str:
    listen = hub.settings.listen
    tls.server_context(hub.home.path / listen.certificate, hub.home.path / listen.private_key)
    end = tls.expiry((hub.home.path / listen.certificate).read_bytes())
    if end - hub.now() < expiry.NOTICE:
        raise HubError(f"the certificate ends on {local(end):%Y-%m-%d}")
    return f"the certificate fits its key, and lasts until {local(end):%Y-%m-%d}"


def _listener(hub: Hub) -> str:
    listen = hub.settings.listen
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(listen.host, listen.host)
    try:
        ssl.get_server_certificate((host, listen.port), timeout=5)
    except ConnectionRefusedError:
        raise Unset(f"nothing listens on {host}:{listen.port}") from None
    except OSError as error:
        raise HubError(f"{host}:{listen.port} does not speak TLS: {error}") from None
    return f"answers TLS on {host}:{listen.port}"


def _smtp(hub: Hub) -> str:
    if not hub.settings.smtp.host:
        with hub.read() as tx:
            waiting = outbox.waiting(tx)
        raise Unset(
            "no server is set (smtp.host)" + (f", and {waiting} e-mail(s) wait for one" if waiting else ""),
            bool(waiting),
        )
    token = run_once(hub, lambda node: Tokens(node).current()) if hub.settings.smtp.token_url else None
    smtp.try_out(hub, token)
    return f"the server accepts us, and mail for {hub.settings.hub.operator_email}"


def _clock_samples(hub: Hub) -> dict[str, Sample]:
    with hub.read() as tx:
        denials, settings = clock.denials(tx), hub.settings.ntp
    return {each: denials.get(each) or clock.measure(each, settings.timeout) for each in settings.distinct}


def _ntp(hub: Hub, server: str, samples: Callable[[], dict[str, Sample]]) -> str:
    if not server:
        duty = clock.unset(hub.settings)
        raise Unset(duty.text, duty.standing is Standing.WARNING)
    if (sample := samples()[server]).fault:
        is_minor = clock.standing_of_a_fault(list(samples().values())) is Standing.WARNING
        raise Unset(sample.fault, is_missed=True) if is_minor else HubError(sample.fault)
    return f"offset {sample.offset:+.3f} s, stratum {sample.stratum}"
