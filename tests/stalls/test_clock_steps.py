import time
from datetime import datetime
from pathlib import Path

from ebthub.sandbox.process import wait_for
from tests.stalls.hub import DEADLINE
from tests.support.documents import document

FAR_RETAILER = "ER-2000-0003"


def test_documents_polls_and_mail_go_on_when_the_clock_is_stepped(box, new_hub, smtp):
    hub, far = new_hub({"peers.pull_interval": 2, **smtp.settings}), box.hub("HUB-B", settings={"workers.count": 1})
    far_spoke = box.spoke(box.subscriber(far, FAR_RETAILER))
    box.peer(hub.local, far)
    offset_file = box.folder / "offset"

    def set_clock(offset):
        (staged := offset_file.with_suffix(".new")).write_text(f"{offset:+}\n")
        staged.replace(offset_file)

    # It starts ten minutes fast, so that no key is younger than the clock after the step back.
    set_clock(600)
    (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    faked = {"LD_PRELOAD": str(library), "FAKETIME_TIMESTAMP_FILE": str(offset_file), "FAKETIME_CACHE_DURATION": "1"}
    # A real step leaves the monotonic clock alone, and the times of files.
    faked |= {"FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0", "NO_FAKE_STAT": "1"}
    hub.local.launch(faked).await_listening()
    box.start(far)

    for offset in (600, 0, 3600):
        set_clock(offset)
        time.sleep(3)
        with hub.mailbox(hub.sender) as mailbox:
            # Signed with another's key, which earns its sender a mail.
            receipt = mailbox.upload(hub.gpg.seal(document(), hub.recipient.key, hub.key))
        assert abs(datetime.fromisoformat(receipt.received).timestamp() - time.time() - offset) < DEADLINE
        hub.expect([hub.send()])
        far_spoke.send(pulled := document(sender=FAR_RETAILER))
        hub.expect([pulled])
        wait_for("the mail", lambda doc_id=receipt.doc_id: smtp.about(doc_id), DEADLINE)
        assert hub.health() == 200
    # Under libfaketime 0.9.10, every time.sleep fails so. That ends only the threads that time gpg.
    assert hub.log().count("Traceback") == hub.log().count("OSError: [Errno 22]")
