"""What our stand-in for the SMS keeps, and the pages that it writes.

We do not have the ISO's file formats. These are made up: a root whose children have the attributes named below.
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from lxml import etree

Record = dict[str, str]

_CONTRACT = ("type", "date", "mw")
_ASSIGNMENT = ("asset", "zone", "product", "date", "mw")
_OFFER = ("zone", "product", "date", "mw", "price")


def page(content: str) -> str:
    return f"<html><body><h1>ebthub's stand-in: this is not ISO New England</h1>\n{content}\n</body></html>"


class Books:
    def __init__(self) -> None:
        self.contracts: dict[int, Record] = {}
        self.assignments: list[Record] = []
        self.offers: list[Record] = []

    def take_contracts(self, name: str, content: bytes) -> str:
        records, fault = _read(content, _CONTRACT)
        heading, title, said = "Files failed to upload:", "Error messages:", fault
        if not fault:
            heading, title = "Files uploaded with Warnings:", "Warning Messages:"
            for number, record in enumerate(records, 1001 + len(self.contracts)):
                self.contracts[number] = record
                said += f"---Contract ID {number}\n   It has yet to pass a credit review.\n"
        listed = f"<tr><td><b>{heading}</b></td></tr><ul><tr><td><li>{escape(name)}</li></td></tr></ul>"
        return page(f"<table>{listed}</table>{title}<textarea>\n{escape(said)}</textarea>")

    def search(self, kind: str, start: str, end: str) -> tuple[list[int], str]:
        first, last = (datetime.datetime.strptime(each, "%m/%d/%Y").date().isoformat() for each in (start, end))
        found = [n for n, each in self.contracts.items() if each["type"] == kind and first <= each["date"] <= last]
        return found, page("".join(f'<a onClick="return(showContract(this, {n}));">{n}</a>' for n in found))

    def contracts_file(self, numbers: Iterable[int]) -> str:
        root = etree.Element("Download_ContractsAndSchedules")
        for number in numbers:
            etree.SubElement(root, "Contract", {"id": str(number), **self.contracts[number]})
        return '<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="unicode", pretty_print=True)

    def take_reserves(self, content: bytes, *, is_bid: bool) -> str:
        records, fault = _read(content, _OFFER if is_bid else _ASSIGNMENT)
        said = "Successfully submitted."
        if fault:
            said = "<center> Submission Failed" + (": " if is_bid else ", All records rejected: ")
        said += f"<br>\n{'=' * 30}<br>\n<br>\n"
        for record in records:
            if not fault:
                (self.offers if is_bid else self.assignments).append(record)
            facts = {"Offer ID": str(5000 + len(self.offers))} if is_bid and not fault else {}
            said += _block(facts, record, is_bid)
        cell = f"<table><tr><td valign=top>\n{said}{escape(fault)}</td></tr></table>"
        return page(f'<div class="upload_results_frame">{cell}</div>')

    def assignments_file(self, start: str, end: str) -> str:
        first, last = (datetime.date.fromisoformat(each).isoformat() for each in (start, end))
        return "".join(",".join(each.values()) + "\n" for each in self.assignments if first <= each["date"] <= last)


def _block(first: Mapping[str, str], record: Record, is_bid: bool) -> str:
    facts = {**first, "Customer ID": "1"}
    facts |= {"Auction Start Date": record["date"]} if is_bid else {"Asset ID": record["asset"], "Date": record["date"]}
    facts |= {"Reserve Zone ID": record["zone"], "Product Type": record["product"]}
    cells = "".join(f"<td>{escape(value)}</td>" for value in record.values())
    lines = "".join(f"{label}: {escape(value)}<br>\n" for label, value in facts.items())
    return f"{lines}<table border=0><tr>{cells}</tr></table>\n"


def _read(content: bytes, names: Sequence[str]) -> tuple[list[Record], str]:
    """The records, and what is wrong with them."""
    try:
        root = etree.fromstring(content, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError:
        return [], "The file is not well-formed XML."
    records = [{name: each.get(name, "") for name in names} for each in root.iterchildren("*")]
    for number, record in enumerate(records, 1):
        if missing := [name for name in names if not record[name]]:
            return records, f"Record {number} lacks {', '.join(missing)}."
        if record.get("product", "TMOR") not in ("TMNSR", "TMOR"):
            return records, f"Record {number} has the unknown product {record['product']}."
    return records, "" if records else "The file has no records."
