"""A worker process: does the jobs that the daemon names on standard input, until that closes."""

import gc
import json
import os
import resource
import sys
import time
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
from ebthub.store.sessions import Memory

_LONG = 0.3


@contextmanager
def resources_for(hub: Hub) -> Iterator[batches.Resources]:
    with private_keyring(hub) as keyring, hub.home.scratch() as scratch:
        with hub.read() as tx:
            hub_keys.load_into(tx, keyring)
        markets = {each.code: one_job.Rules(each.decider(scratch), each.router()) for each in market.every()}
        yield batches.Resources(keyring, markets, Memory())


def serve(hub: Hub) -> None:
    with resources_for(hub) as resources:
        # What is loaded by now stays, so the collector need not keep going through it.
        gc.freeze()
        gc.set_threshold(20_000)
        # A thread that seals or validates needs Python only for moments, and should not wait long for them.
        sys.setswitchinterval(0.001)
        _reply(ready=True)
        for line in sys.stdin:
            try:
                request, began = json.loads(line), time.monotonic()
                done = batches.perform(hub, resources, [Job(*each) for each in request["jobs"]], request["next_for"])
            except (StorageError, OSError) as error:
                _reply(retry=describe(error))
            else:
                _reply(**done._asdict())
                if time.monotonic() - began > _LONG:
                    # What a large document leaves behind must not be there when the next one comes.
                    gc.collect()


def main() -> None:
    # Its own group: Ctrl-C is for the daemon, which then dismisses its workers in good order.
    # Not its own session, which Linux gives a share of the processors however nice it is.
    os.setpgid(0, 0)
    # Requests come first when the machine is busy. Any nicer, and other programs starve a worker that others wait for.
    os.nice(7)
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
