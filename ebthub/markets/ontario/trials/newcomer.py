"""A new retailer's and a new distributor's first day, by the very commands that their clerks would type."""

import json
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import openpyxl

from ebthub.basics.text import columns
from ebthub.sandbox.hubs import LocalHub
from ebthub.sandbox.narration import expect, heading, quote, say
from ebthub.sandbox.process import wait_for

_RETAILER, _DISTRIBUTOR = "ER-2000-0009", "ED-2000-0008"
_USUAL = {"PostalCode": "K1A 0A1", "EffectiveDate": "1-Feb-2026", "BillingMethod": "DistributorBillReady"}
_ENROLMENTS = (
    {"AccountNumber": "0012345678", "ConsumerName": "Sample Consumer", **_USUAL},
    {"AccountNumber": "0087654321", "ConsumerName": "Second Consumer", **_USUAL},
)
_ANSWERS = (
    {
        "Answer": "Accept",
        "Street": "1 Sample Street",
        "City": "Ottawa",
        "RateClass": "Residential",
        "BillingCycle": "7",
    },
    {"Answer": "Reject", "Code": "AccountClosed", "Explanation": "Closed in January"},
)


def run(folder: Path, retailers_hub: LocalHub, distributors_hub: LocalHub) -> None:
    ebthub = partial(_ebthub, folder)
    retailer, distributor = (("--config", f"{each}/spoke.toml") for each in ("retailer", "distributor"))

    def outcomes(spoke: Sequence[str], direction: str) -> list[tuple[str, str]]:
        listed = ebthub("spoke", "transactions", "--direction", direction, "--json", *spoke, shown=False)
        return [(each["outcome"], each["reason"]) for each in json.loads(listed)]

    def sync_once_there_is_mail(spoke: Sequence[str]) -> None:
        wait_for("a document", lambda: json.loads(ebthub("spoke", "list", "--json", *spoke, shown=False)))
        ebthub("spoke", "sync", *spoke)

    heading("5. Two new spokes join, one on each hub")
    for name, party, local in (("retailer", _RETAILER, retailers_hub), ("distributor", _DISTRIBUTOR, distributors_hub)):
        contact = ("--name", f"New {name}", "--email", f"{name}@localhost")
        ebthub("subscriber", "invite", party, *contact, "--output", "invitation", "--home", local.home.name)
        ebthub("spoke", "join", "invitation", "--folder", name)

    heading("6. The retailer's clerk sends a workbook of enrolments")
    ebthub("spoke", "template", "EnrollRequest", "--recipient", _DISTRIBUTOR, "-o", "february.xlsx", *retailer)
    _fill_in(folder / "february.xlsx", _ENROLMENTS, folder / "retailer/outbox")
    ebthub("spoke", "sync", *retailer)

    heading("7. The distributor's clerk answers in a reply sheet")
    sync_once_there_is_mail(distributor)
    ebthub("spoke", "replies", "-o", "replies.xlsx", *distributor)
    _fill_in(folder / "replies.xlsx", _ANSWERS, folder / "distributor/outbox")
    ebthub("spoke", "sync", *distributor)

    heading("8. The retailer's clerk sees each outcome")
    sync_once_there_is_mail(retailer)
    wanted = [("accepted", ""), ("rejected", "AccountClosed: Closed in January")]
    expect(outcomes(retailer, "sent") == outcomes(distributor, "received") == wanted, "both to know each outcome")
    ebthub("spoke", "transactions", "--direction", "sent", *retailer)


def _ebthub(folder: Path, *arguments: str, shown: bool = True) -> str:
    command = [sys.executable, "-P", "-m", "ebthub", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    expect(done.returncode == 0, f"`ebthub {' '.join(arguments[:2])}` to work, and it said: {done.stderr}")
    if shown:
        quote(f"$ ebthub {shlex.join(arguments)}", done.stdout)
    return done.stdout


def _fill_in(path: Path, rows: Sequence[Mapping[str, str]], outbox: Path) -> None:
    book = openpyxl.load_workbook(path)
    sheet = book.worksheets[0]
    places = {cell.value: cell.column for cell in sheet[1]}
    for number, row in enumerate(rows, 2):
        for label, text in row.items():
            sheet.cell(number, places[label], text)
    book.save(outbox / path.name)
    labels = list(dict.fromkeys(label for row in rows for label in row))
    table = columns([labels, *([row.get(each, "") for each in labels] for row in rows)])
    quote(f"The clerk types this into {path.name}:", "\n".join(table))
    say(f"The clerk saves it in {outbox.parent.name}/outbox.")
