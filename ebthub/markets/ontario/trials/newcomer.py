"""A new retailer's first day, by the very commands that it would type."""

import json
import subprocess
import sys
from pathlib import Path

from ebthub.client import Spoke
from ebthub.sandbox.hubs import LocalHub
from ebthub.sandbox.narration import expect, heading, quote, say
from ebthub.sandbox.process import wait_for

_ID = "ER-2000-0009"
_SHEET = """Account Number,Consumer Name,Postal Code,Effective Date,Billing Method
0012345678,Sample Consumer,K1A 0A1,1-Feb-2026,DistributorBillReady
"""


def run(folder: Path, local: LocalHub, distributor: Spoke) -> None:
    def ebthub(*arguments: str, shown: bool = True) -> str:
        command = [sys.executable, "-P", "-m", "ebthub", *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        expect(done.returncode == 0, f"`ebthub {arguments[0]}` to work, and it said: {done.stderr}")
        if shown:
            quote(f"$ ebthub {' '.join(arguments)}", done.stdout)
        return done.stdout

    heading("5. A new spoke: join, drop a spreadsheet, sync")
    config = ("--config", "spoke/spoke.toml")
    contact = ("--name", "Newcomer", "--email", "new@localhost")
    ebthub("subscriber", "invite", _ID, *contact, "--output", "invitation", "--home", local.home.name)
    ebthub("spoke", "join", "invitation", "--folder", "spoke")
    with (folder / config[1]).open("a") as settings:
        settings.write(
            f'[[convert]]\nfolder = "enrolments"\ntype = "EnrollRequest"\nrecipient = "{distributor.mailbox.sender}"\n'
        )
    (sheets := folder / "spoke/enrolments").mkdir()
    (sheets / "february.csv").write_text(_SHEET)
    quote("It drops february.csv into spoke/enrolments:", _SHEET)
    ebthub("spoke", "sync", *config)
    distributor.acknowledge(distributor.receive(wait_for("the enrolment", distributor.mailbox.directory)[0].doc_id))
    say(f"\nOn the other hub, {distributor.mailbox.sender} collects it and answers.")
    wait_for(
        "its fate",
        lambda: json.loads(ebthub("spoke", "status", "--json", *config, shown=False))[0]["fate"] == "accepted",
    )
    ebthub("spoke", "status", *config)
