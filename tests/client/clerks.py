"""What a clerk does with a spoke's folder."""

import csv
import json

import openpyxl

from ebthub.sandbox.process import wait_for

ACCEPTING = {"Street": "1 Main St", "City": "Ottawa", "RateClass": "Residential", "BillingCycle": "3"}


def enrolments(*accounts):
    row = {"ConsumerName": "Renée Côté", "PostalCode": "K1A 0A1", "EffectiveDate": "2026-02-01"}
    return [row | {"AccountNumber": each, "BillingMethod": "Split"} for each in accounts]


def rows_of(path):
    if path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))
    header, *rows = openpyxl.load_workbook(path).worksheets[0].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def fill(path, changes):
    """Each of `changes` is for one row, from the first below the header."""
    if path.suffix == ".csv":
        rows = rows_of(path)
        header = list(rows[0])
        rows += [{} for _ in changes[len(rows) :]]
        for row, change in zip(rows, changes, strict=False):
            row |= change
        with path.open("w", encoding="utf-8", newline="") as file:
            (writer := csv.DictWriter(file, header)).writeheader()
            writer.writerows(rows)
        return
    book = openpyxl.load_workbook(path)
    header = [cell.value for cell in book.worksheets[0][1]]
    for number, change in enumerate(changes, 2):
        for label, value in change.items():
            book.worksheets[0].cell(number, header.index(label) + 1).value = value
    book.save(path)


def workbook(spoke, recipient, rows, name="february.xlsx", kind="EnrollRequest"):
    spoke.run("template", kind, "--recipient", recipient.id, "-o", path := spoke.path / name)
    fill(path, rows)
    return path


def listed(spoke, *arguments):
    return json.loads(spoke.run("transactions", *arguments, "--json"))


def outcomes(spoke, *arguments):
    return [each["outcome"] for each in listed(spoke, *arguments)]


def sync_until(spoke, wanted, *arguments):
    """Returns all that the syncs printed."""
    shown = []

    def is_there():
        shown.append(spoke.run("sync"))
        return outcomes(spoke, *arguments) == wanted

    wait_for(f"the outcomes {wanted}", is_there, pause=0.1)
    return "".join(shown)


def asked(sender, recipient, *accounts):
    """Enrolments that have arrived."""
    before = outcomes(recipient, "--party", sender.id, "--direction", "received")
    sender.drop("february.xlsx", workbook(sender, recipient, enrolments(*accounts)).read_bytes())
    sender.run("sync")
    sync_until(recipient, before + ["awaiting reply"] * len(accounts), "--party", sender.id, "--direction", "received")


def reply_sheet(spoke, changes, name="replies.xlsx"):
    spoke.run("replies", "--output", path := spoke.path / name)
    if changes:
        fill(path, changes)
    return path
