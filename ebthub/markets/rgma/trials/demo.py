"""A file between two gateways with its .ack, another with its .nack, and the daily report."""

import time
from datetime import UTC, datetime
from pathlib import Path

from ebthub.markets.rgma import report
from ebthub.markets.rgma.trials.hosts import add_gateway, add_host
from ebthub.sandbox.hubs import Sandbox
from ebthub.sandbox.narration import expect, heading, journey, quote, say
from ebthub.sandbox.process import wait_for

_QUICK = {"rgma.scan_interval": 0.2, "rgma.quiet_time": 0.2}


def run(box: Sandbox, _keep: bool) -> None:
    near, far = box.hub("DEMOH001", settings=_QUICK), box.hub("DEMOH002", settings=_QUICK)
    supplier = add_host(near, "SUPPLIER", "SOP:SUP", test=True)
    manager = add_host(far, "METERS", "ONS:MAM", test=True)
    box.peer(near, far)
    add_gateway(near, far, "ONS:MAM")
    add_gateway(far, near, "SOP:SUP")
    box.start(near, far)
    say(f"{near.id} watches the folders of SOP:SUP, and {far.id} those of ONS:MAM.")

    heading("1. A job request, delivered")
    sent = _send(supplier, "GMT01.TN000001.ONJ", "ONS", "00000001")
    expect(_collect(manager, "GMT01.TN000001.ONJ") == sent, "the file to arrive byte for byte")
    answer = _collect(supplier, "GMT01.TN000001.ONJ.ack")
    expect(b",500," in answer, "code 500")
    quote("It is in the recipient's inbox, byte for byte. GMT01.TN000001.ONJ.ack:", answer)
    for gateway in (near, far):
        journey(gateway, "00000001")

    heading("2. A recipient that nobody knows")
    _send(supplier, "GMT01.TN000002.ONJ", "XYZ", "00000002")
    answer = _collect(supplier, "GMT01.TN000002.ONJ.nack")
    expect(b",30," in answer, "code 30")
    quote("GMT01.TN000002.ONJ.nack:", answer)

    heading("3. The Daily Gateway Report")
    with near.hub.read() as tx:
        say(report.of(tx, report.day_of(None, tx.now)).as_text())


def _send(folder: Path, name: str, recipient: str, file_id: str) -> bytes:
    now = datetime.fromtimestamp(time.time(), UTC)
    header = f'"HEADR","ONJOB","SOP","SUP","{recipient}","MAM",{now:%Y%m%d},"{now:%H%M%S}","{file_id}","TST01",2,1'
    content = f'{header}\r\n"TRANS","JOB{file_id}"\r\n"MTPNT",1234567890\r\n"TRAIL"\r\n'.encode()
    (folder / "outbox" / name).write_bytes(content)
    quote(f"The supplier puts {name} in its outbox:", content)
    return content


def _collect(folder: Path, name: str) -> bytes:
    wait_for(name, (folder / "inbox" / name).exists)
    return (folder / "inbox" / name).read_bytes()
