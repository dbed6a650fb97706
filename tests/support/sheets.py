"""Workbooks written by XlsxWriter, which shares no code with the library that reads them, and what to look for."""

import io
import json

import xlsxwriter
from lxml import etree

from ebthub.documents.schema_set import bundled
from ebthub.spreadsheets import to_json
from ebthub.spreadsheets.received import Received


def book(*rows, then=None, **options):
    """A cell is a value, or a value and its number format. `then` gets the workbook and its first sheet."""
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True, **options}) as workbook:
        sheet = workbook.add_worksheet()
        for number, row in enumerate(rows):
            for index, cell in enumerate(row):
                value, code = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(number, index, value, workbook.add_format({"num_format": code}))
        if then:
            then(workbook, sheet)
    return file.getvalue()


def text(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\r\n" for row in rows)


def written(writer, document, schemas=None):
    writer.write(Received(io.BytesIO(document), [schemas or bundled()]), target := io.BytesIO())
    return target.getvalue()


def transactions(document, schemas=None):
    return json.loads(written(to_json, document, schemas))["transactions"]


def texts(document, name):
    return [each.text for each in etree.fromstring(document).iter(f"{{*}}{name}")]
