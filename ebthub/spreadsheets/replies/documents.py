"""A reply sheet's rows, into one document for each requester."""

from collections.abc import Callable, Iterator, Sequence
from typing import IO

from ebthub.basics.errors import HubError
from ebthub.documents.manifest import other_side
from ebthub.spreadsheets import to_document
from ebthub.spreadsheets.addresses import Address
from ebthub.spreadsheets.columns import TYPE
from ebthub.spreadsheets.files.cells import Row, Table, is_filled
from ebthub.spreadsheets.replies.answers import ANSWER, WORDS, Answers
from ebthub.spreadsheets.replies.reading import Reply, ReplySheet
from ebthub.spreadsheets.rows.summary import Origin
from ebthub.spreadsheets.values import Values
from ebthub.transactions.outcomes import Outcome


def write(
    sheet: ReplySheet, answers: Answers, address: Callable[[], Address], new_file: Callable[[], IO[bytes]]
) -> Iterator[tuple[IO[bytes], list[Origin]]]:
    """`address` gives the sender and the reference anew for each document."""
    batches: dict[tuple[object, ...], list[Reply]] = {}
    values = Values(sheet.table.delimiter, address().date_order or None)
    for reply in sheet.replies():
        reply.rows = [_own_cells(sheet, answers, reply, row) for row in reply.rows]
        _take_envelope(sheet, reply, values)
        batches.setdefault(_batch_of(reply), []).append(reply)
    sheet.faults.check()
    errors = []
    for replies in batches.values():
        try:
            yield (file := new_file()), _write(sheet, replies, address(), file)
        except HubError as error:
            errors.append(str(error))
    if errors:
        raise HubError("\n  ".join(dict.fromkeys(errors)))


def _batch_of(reply: Reply) -> tuple[object, ...]:
    """A requester gets several documents only if the schema lets no one document hold its replies."""
    answer = reply.answer
    if not answer.kind.element.repeats:
        return (reply.request.number,)
    return reply.request.requester, answer.form, answer.form.mixes(answer.kind) or answer.kind, *reply.names.items()


def _take_envelope(sheet: ReplySheet, reply: Reply, values: Values) -> None:
    """Move the cells that belong to the envelope out of the reply's rows."""
    (number, first), answer = reply.rows[0], reply.answer
    places = {field: at for at, field in reversed(sheet.fields(answer).items())}
    for field in answer.around:
        try:
            if (at := places.get(field)) is None or not is_filled(first[at]):
                raise HubError("it is empty, and a value is needed")
            reply.names["/".join(field.path[1:])] = values.read(field, first[at], (number, at))
        except HubError as error:
            sheet.faults.add(number, places.get(field, answer.labels[field]), error)
    outside = {places.get(each) for each in answer.around}
    reply.rows = [(number, ["" if at in outside else c for at, c in enumerate(row)]) for number, row in reply.rows]


def _own_cells(sheet: ReplySheet, answers: Answers, reply: Reply, row: Row) -> Row:
    """The row without the cells of the answer that was not chosen."""
    (number, cells), answer = row, reply.answer
    both = answers.to(reply.request.schemas, reply.request.kind)
    fields, reasons = sheet.fields(answer), both[Outcome.REJECTED].reasons
    of_either = {at: field for each in both.values() for at, field in sheet.fields(each).items()}
    # Where two headers name one field, only the first is read.
    first = {field: at for at, field in reversed(fields.items())}
    kept = [*[""] * len(sheet.header), *cells[len(sheet.header) :]]
    for at in (at for at, name in enumerate(sheet.header) if is_filled(cells[at]) and at not in sheet.own.values()):
        if at in fields and not is_filled(kept[first[fields[at]]]):
            kept[first[fields[at]]] = cells[at]
        elif at not in of_either:
            sheet.faults.add(number, at, f"no reply to a {reply.request.kind} has this column")
        elif at in fields and kept[first[fields[at]]] != cells[at]:
            sheet.faults.add(number, at, f"it differs from the column {sheet.header[first[fields[at]]]}")
        elif at not in fields and of_either[at] in reasons:
            sheet.faults.add(number, at, f"only a Reject has a reason; empty this cell, or change the {ANSWER}")
    for field, words in answer.status.items() if number == reply.rows[0][0] else ():
        if field not in first:
            sheet.faults.add(sheet.header_row, answer.labels[field], f"it is missing, and {answer.kind.name} needs it")
        elif (kept[first[field]] or words[0]) not in words:
            sheet.faults.add(number, first[field], f"it does not mean {WORDS[answer.result]}; leave it empty")
        else:
            kept[first[field]] = kept[first[field]] or words[0]
    return number, kept


def _write(sheet: ReplySheet, replies: Sequence[Reply], own: Address, file: IO[bytes]) -> list[Origin]:
    request, answer, width = replies[0].request, replies[0].answer, len(sheet.header)
    form, paths = answer.form, answer.part.layout.values
    theirs = {other_side(name): text for name, text in request.values.items() if "_" in name and text}
    names = {name: text for name, text in theirs.items() if name in paths and form.field(paths[name])}
    # In some sets a reply carries on under the reference of its request.
    reference = request.reference if form.field(paths["reference"]) is answer.naming else own.reference
    address = Address("", own.sender, request.requester, reference, own.date_order, names | replies[0].names)
    rows = [(at, [*row[:width], each.answer.kind.name, *row[width:]]) for each in replies for at, row in each.rows]
    table = Table(iter([(sheet.header_row, [*sheet.header, TYPE]), *rows]), sheet.table.delimiter)
    summary = to_document.from_table(table, file, form, None, address, None)
    if strays := {each.row for each in summary.origins} ^ {each.rows[0][0] for each in replies}:
        raise HubError(
            f"row {min(filter(None, strays))}: it is neither a reply of its own nor an entry of the one above"
        )
    sheet.summary.origins += summary.origins
    sheet.summary.notes += summary.notes
    sheet.summary.doubts += summary.doubts
    return summary.origins
