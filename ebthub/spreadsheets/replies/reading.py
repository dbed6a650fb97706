"""Read a filled reply sheet: which request each row answers, and how."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model.shapes import Node
from ebthub.spreadsheets.columns import plain
from ebthub.spreadsheets.faults import Faults
from ebthub.spreadsheets.files.cells import Hidden, Merged, Number, Row, Table, Unusable, is_filled
from ebthub.spreadsheets.files.tables import NoHeader, Spreadsheet
from ebthub.spreadsheets.replies.answers import ANSWER, OWN, REQUEST_TYPE, REQUESTER, WORDS, Answer, Answers, Request
from ebthub.spreadsheets.rows.summary import Summary, named
from ebthub.transactions.outcomes import Outcome

_RESULTS = {word.lower(): result for result, word in WORDS.items()}


@dataclass
class Reply:
    request: Request
    answer: Answer
    # The first has the Answer. Any others add entries, such as a second reason.
    rows: list[Row] = field(default_factory=list)
    # By path, what its row gives for the envelope.
    names: dict[str, str] = field(default_factory=dict)


def table_of(sheet: Spreadsheet, needed: Iterable[str] = (ANSWER,)) -> Table | None:
    """None unless it is a reply sheet."""
    with suppress(NoHeader):
        table = sheet.table(lambda header: plain(header) in map(plain, OWN))
        return table if set(map(plain, needed)) <= set(map(plain, table.header())) else None
    return None


class ReplySheet:
    def __init__(
        self, table: Table, answers: Answers, kinds: Iterable[tuple[str, str]], find: Callable[[str], list[Request]]
    ) -> None:
        """`kinds` are the schema set and type of the requests that we have had. `find` gives them by reference."""
        self.table, self._answers, self._find = table, answers, find
        self.header_row, names = next(table.rows)
        self.faults, self.summary = Faults(names), Summary(notes=list(table.notes))
        self.own = {
            name: list(map(plain, names)).index(plain(name)) for name in OWN if plain(name) in map(plain, names)
        }
        # Without the sheet's own columns.
        self.header = ["" if at in self.own.values() else name for at, name in enumerate(names)]
        self._fields: dict[Answer, dict[int, Node]] = {}
        namings = set[int]()
        for kind in kinds:
            with suppress(HubError):
                for answer in answers.to(*kind).values():
                    namings |= {at for at, each in self.fields(answer).items() if each is answer.naming}
        self._naming_at = sorted(namings)
        self._rows_by_request: dict[int, int] = {}

    def fields(self, answer: Answer) -> dict[int, Node]:
        if answer not in self._fields:
            found = {at: answer.field(name) for at, name in enumerate(self.header) if name}
            self._fields[answer] = {at: each for at, each in found.items() if each}
        return self._fields[answer]

    def replies(self) -> list[Reply]:
        """Without those that were sent before."""
        every, later = list[Reply](), list[int]()
        above: Reply | None = None
        for number, cells in self.table.rows:
            self.summary.rows += 1
            row = [*cells, *[""] * (len(self.header) - len(cells))]
            if row[self.own[ANSWER]] or isinstance(row[self.own[ANSWER]], Merged):
                above = self._reply(number, row)
                every += [above] if above else []
            elif above and self._continues(above, row):
                above.rows.append((number, row))
            else:
                above = None
                later.append(number)
        self.faults.check()
        if later:
            self.summary.notes.append(f"Left for later, with no {ANSWER}: {named(later)}.")
        if before := [each.rows[0][0] for each in every if each.request.is_answered]:
            if len(before) == len(every):
                raise HubError("each request that it answers has already been answered, and a reply cannot be changed")
            self.summary.left_out = len(before)
            self.summary.notes.append(f"Left out, as already answered: {named(before)}.")
        return [each for each in every if not each.request.is_answered]

    def _continues(self, above: Reply, row: list[str]) -> bool:
        _, first = above.rows[0]
        accounts = (at for at, each in self.fields(above.answer).items() if each in above.answer.accounts)
        return all(row[at] in ("", first[at]) for at in (*self.own.values(), *self._naming_at, *accounts))

    def _reply(self, number: int, row: list[str]) -> Reply | None:
        at = self.own[ANSWER]
        try:
            if not (result := _RESULTS.get(_shown(row[at]).lower())):
                raise HubError(f'"{one_line(row[at], 60)}" is neither Accept nor Reject')
            at = next((each for each in self._naming_at if is_filled(row[each])), next(iter(self._naming_at), at))
            request = self._request(_shown(row[at]) if at in self._naming_at else "", row, result)
            at = self.own[ANSWER]
            if (first := self._rows_by_request.setdefault(request.number, number)) != number:
                raise HubError(f"row {first} answers this request too; to add an entry to it, leave this cell empty")
            if request.is_answered and request.outcome is not result:
                raise HubError(f"this request has already been answered, and is {request.outcome}")
            return Reply(request, self._answers.to(request.schemas, request.kind)[result], [(number, row)])
        except HubError as error:
            self.faults.add(number, at, error)
            return None

    def _request(self, reference: str, row: list[str], result: Outcome) -> Request:
        requester, kind = (
            _shown(row[self.own[each]]) if each in self.own else "" for each in (REQUESTER, REQUEST_TYPE)
        )
        found = [
            each for each in self._find(reference) if requester in ("", each.requester) and kind in ("", each.kind)
        ]
        if not found:
            what = f'{kind or "request"} with the reference "{reference}"{requester and " from "}{requester}'
            raise HubError(f"this spoke has received no {one_line(what)}" if reference else "it names no request")
        if not (fitting := [each for each in found if self._has_accounts_of(each, row, result)]):
            raise HubError(f"that request is for the account {one_line(found[0].accounts[0])}, and this row is not")
        if len({(each.requester, each.kind) for each in fitting}) > 1:
            raise HubError(f"several requests have this reference; fill in {REQUESTER} and {REQUEST_TYPE}")
        return min(fitting, key=lambda each: (each.number in self._rows_by_request, each.is_answered))

    def _has_accounts_of(self, request: Request, row: Sequence[str], result: Outcome) -> bool:
        given = set(self._accounts(self._answers.to(request.schemas, request.kind)[result], row))
        return not (given and request.accounts) or not given.isdisjoint(request.accounts)

    def _accounts(self, answer: Answer, row: Sequence[str]) -> Iterator[str]:
        return (_shown(row[at]) for at, each in self.fields(answer).items() if each in answer.accounts and row[at])


def _shown(cell: str) -> str:
    if isinstance(cell, Hidden | Merged | Unusable):
        raise HubError(str(cell) if isinstance(cell, Unusable) else cell.FAULT)
    return cell.shown if isinstance(cell, Number) else str(cell)
