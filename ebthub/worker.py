"""A worker process: does the jobs that the daemon names on standard input, until that closes."""

import gc
import json
import os
import resource
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ebthub import config
from ebthub.basics.errors import describe
from ebthub.core.custody.workspace import private_keyring
from ebthub.core.hub import Hub
from ebthub.core.parties import hub_keys
from ebthub.core.work import one_job
from ebthub.core.work.jobs import Job
from ebthub.pgp.keyring import Keyring
from ebthub.plugin import market
from ebthub.store.database import DAEMONS_PATIENCE, StorageError
from ebthub.store.home import Home


@contextmanager
def equipped(hub: Hub) -> Iterator[tuple[Keyring, Mapping[str, one_job.Rules]]]:
    with private_keyring(hub) as keyring, hub.home.scratch() as scratch:
        with hub.read() as tx:
            hub_keys.load_into(tx, keyring)
        yield keyring, {each.code: one_job.Rules(each.decider(scratch), each.router()) for each in market.every()}


def serve(hub: Hub) -> None:
    with equipped(hub) as (keyring, markets):
        # What is loaded by now stays, so the collector need not keep going through it.
        gc.freeze()
        _reply(ready=True)
        for line in sys.stdin:
            try:
                request = json.loads(line)
                done = one_job.perform(hub, keyring, markets, Job(**request["job"]), request["next_for"])
            except (StorageError, OSError) as error:
                _reply(retry=describe(error))
            else:
                _reply(doc_id=done.doc_id, result=done.result, next_job=done.next_job and vars(done.next_job))


def main() -> None:
    # Its own group: Ctrl-C is for the daemon, which then dismisses its workers in good order.
    os.setsid()
    # Requests come first when the machine is busy.
    os.nice(10)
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
