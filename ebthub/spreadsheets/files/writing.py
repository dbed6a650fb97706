"""Write a table as CSV or as a workbook, so that Excel changes nothing in it and runs nothing."""

import codecs
import csv
from pathlib import Path
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.spreadsheets.files.cells import guarded
from ebthub.spreadsheets.files.sheets import Sheet, Value


def is_workbook(path: Path | None) -> bool:
    """Whether a file of this name is to be written as a workbook, and not as CSV."""
    suffix = path.suffix.lower() if path else ""
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise HubError(f"a {suffix} file cannot be written; give a name that ends in .xlsx or .csv")
    return suffix == ".xlsx"


def write(sheet: Sheet, target: IO[bytes], *, as_workbook: bool = False, separator: str = ",") -> None:
    if as_workbook:
        from ebthub.spreadsheets.files import workbook_writing

        workbook_writing.write(sheet, target)
        return

    def cell(value: Value | None) -> str:
        text = guarded(*value) if value else ""
        # Where a semicolon separates lists, a comma is the decimal mark.
        is_local = separator == ";" and value and value.primitive == "decimal" and text == value.text
        return text.replace(".", ",") if is_local else text

    # Without the byte-order mark, Excel would read UTF-8 as the local code page.
    writer = csv.writer(codecs.getwriter("utf-8-sig")(target), delimiter=separator)
    writer.writerow(guarded(each.label) for each in sheet.columns)
    writer.writerows([cell(line.get(each.label)) for each in sheet.columns] for line in sheet.lines)
