"""A worker process: does the jobs that the daemon names on standard input, until that closes."""

import functools
import json
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ebthub import config
from ebthub.basics.errors import describe
from ebthub.core.custody.workspace import private_keyring
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys
from ebthub.core.work import batches, one_job
from ebthub.core.work.jobs import Job
from ebthub.plugin import market
from ebthub.store.database import DAEMONS_PATIENCE, StorageError
from ebthub.store.home import Home


@contextmanager
def resources_for(hub: Hub) -> Iterator[batches.Resources]:
    with private_keyring(hub) as keyring, hub.home.scratch() as scratch:
        with hub.read() as tx:
            hub_keys.load_into(tx, keyring)
        markets = {each.code: one_job.Rules(_on_demand(each, scratch), each.router()) for each in market.every()}
        yield batches.Resources(keyring, markets)


def _on_demand(one: market.Market, scratch: Path) -> one_job.Decide:
    """A market's code is loaded with its first message, because most hubs serve only one market."""
    decider = functools.cache(lambda: one.decider(scratch))
    return lambda workspace, message, party: decider()(workspace, message, party)


def serve(hub: Hub) -> None:
    with resources_for(hub) as resources:
        _reply(ready=True)
        for line in sys.stdin:
            try:
                _reply(results=batches.perform(hub, resources, [Job(*each) for each in json.loads(line)]))
            except (StorageError, OSError) as error:
                _reply(retry=describe(error))


def main() -> None:
    # A process group of its own keeps Ctrl-C from the worker. The daemon gets it, and dismisses its workers in order.
    os.setpgid(0, 0)
    greeting = json.loads(sys.stdin.readline() or sys.exit())
    settings = config.model().model_validate(greeting["settings"])
    with suppress(ValueError):  # refused if a lower cap is already in force
        resource.setrlimit(resource.RLIMIT_DATA, (settings.workers.memory, settings.workers.memory))
    try:
        with Hub(Home(Path(greeting["home"])), settings) as hub:
            hub.database.patience = DAEMONS_PATIENCE
            serve(hub)
    except Exception as error:
        _reply(crash=describe(error))


def _reply(**fields: object) -> None:
    with suppress(BrokenPipeError):  # the daemon has died; the end of input follows
        os.write(1, json.dumps(fields).encode() + b"\n")


if __name__ == "__main__":
    main()
