"""Watched folders: take what a host has finished writing, and write what waits for it.

The host can put anything in its folders, so no link is followed and only plain files are read.
"""

import io
import itertools
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ebthub.basics import drop_folders
from ebthub.basics.text import one_line
from ebthub.core.alerts import alerts
from ebthub.core.custody import deadlines, mailboxes, payloads
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.states import DeliveryState
from ebthub.core.hub import Hub, Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Party, Role
from ebthub.core.work.timetable import Task
from ebthub.markets.rgma import records
from ebthub.markets.rgma.alert_kinds import RgmaKind
from ebthub.markets.rgma.hosts import boxes
from ebthub.markets.rgma.settings import RgmaSettings

_ENDS = 4096
_STAGED = ".ebthub-"


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    for host in parties.every(tx, Role.HOST):
        if host.options.get("folder"):
            yield Task(f"folders {host.id}", tx.settings.of(RgmaSettings).scan_interval, partial(_visit, node, host))


async def _visit(node: Node, host: Party) -> None:
    await node.wait_on(lambda: visit(node.hub, host))
    node.job_added.ring()


def visit(hub: Hub, host: Party) -> None:
    """Blocks. One file that cannot be handled is alerted, and delays no other."""
    faults: dict[str, str] = {}

    @contextmanager
    def guarded(what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            faults[what] = f"{what} of {host.id}: {error.strerror}."

    root = Path(host.options["folder"])
    with guarded("outbox"), _opened(root / "outbox") as outbox:
        for name in _oldest_first(outbox):
            if not drop_folders.is_temporary(name, hub.settings.of(RgmaSettings).temporary_suffixes):
                with guarded(one_line(f"outbox/{name}")), suppress(FileNotFoundError):
                    _take(hub, host, outbox, name)
    with guarded("inbox"), _opened(root / "inbox") as inbox:
        _fill(hub, host, inbox)
    with hub.read() as tx:
        alerted = [each for each in alerts.listing(tx) if (each.kind, each.party_id) == (RgmaKind.FOLDER, host.id)]
        known = {case.subject for alert in alerted for case in alerts.cases(tx, alert)}
    if known != faults.keys():
        with hub.write() as tx:
            if faults:
                alerts.report_all(tx, RgmaKind.FOLDER, host.id, faults)
            for mended in known - faults.keys():
                alerts.clear(tx, RgmaKind.FOLDER, host.id, mended)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _oldest_first(folder: int) -> list[str]:
    found = []
    for name in os.listdir(folder):
        with suppress(FileNotFoundError):
            found.append((os.lstat(name, dir_fd=folder).st_mtime_ns, name))
    return [name for _, name in sorted(found)]


def _version(found: os.stat_result) -> str:
    return f"{found.st_ino}.{found.st_ctime_ns}.{found.st_size}"


def _take(hub: Hub, host: Party, outbox: int, name: str) -> None:
    settings, before = hub.settings, os.lstat(name, dir_fd=outbox)
    # A file from the future was written before the clock was set back.
    quiet = abs(hub.now() - before.st_ctime)
    if not stat.S_ISREG(before.st_mode) or quiet < settings.of(RgmaSettings).quiet_time:
        return
    with os.fdopen(os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=outbox), "rb") as file:
        if _version(os.fstat(file.fileno())) != _version(before) or drop_folders.has_writer(file.fileno()):
            return
        # Some writers close the file between records, and some cannot be seen from here.
        file.seek(max(0, before.st_size - _ENDS))
        if not records.ends_with_trailer(file.read(_ENDS)) and quiet < settings.of(RgmaSettings).unfinished_time:
            return
        origin = f"{boxes.safe_name(name)} {_version(before)}"
        if before.st_size > settings.limits.document_size:
            file.seek(0)
            boxes.take(hub, host.id, name, io.BytesIO(file.read(_ENDS)), origin, refused_size=before.st_size)
            # Only its head is in the archive, so it is set aside and not removed.
            os.rename(name, f".refused-{before.st_ino}-{boxes.safe_name(name)}", src_dir_fd=outbox, dst_dir_fd=outbox)
            return
        boxes.take(hub, host.id, name, file, origin)
    if _version(os.lstat(name, dir_fd=outbox)) == _version(before):
        os.unlink(name, dir_fd=outbox)


def _fill(hub: Hub, host: Party, inbox: int) -> None:
    """Stage, commit, rename: after a crash at any point, the host still sees each file once."""
    with hub.read() as tx:
        staged = [name.removeprefix(_STAGED) for name in os.listdir(inbox) if name.startswith(_STAGED)]
        left = [mailboxes.find(tx, one_line(doc_id)) for doc_id in staged]
        waiting = boxes.inbox(tx, host.id)
    for delivery in left:
        if (
            delivery
            and delivery.party_id == host.id
            and delivery.downloaded_at
            and delivery.state is DeliveryState.CLOSED
        ):
            _reveal(inbox, delivery)
    for delivery in waiting.values():
        with suppress(FileNotFoundError):
            os.unlink(_STAGED + delivery.doc_id, dir_fd=inbox)
        descriptor = os.open(_STAGED + delivery.doc_id, os.O_WRONLY | os.O_CREAT | os.O_EXCL, dir_fd=inbox)
        with os.fdopen(descriptor, "wb") as file, hub.read() as tx:
            os.fchmod(descriptor, 0o640)
            file.writelines(payloads.read(tx, delivery.payload))
            file.flush()
            os.fsync(descriptor)
        os.fsync(inbox)
        with hub.write() as tx:
            deadlines.collected(tx, delivery.doc_id)
        _reveal(inbox, delivery)


def _reveal(inbox: int, delivery: Delivery) -> None:
    names = (boxes.numbered(delivery.reference, number) for number in itertools.count(1))
    free = next(name for name in names if not os.access(name, os.F_OK, dir_fd=inbox, follow_symlinks=False))
    os.rename(_STAGED + delivery.doc_id, free, src_dir_fd=inbox, dst_dir_fd=inbox)
