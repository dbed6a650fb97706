"""The Daily Gateway Report, in the console and the API."""

import io
from typing import Annotated, Any

from ebthub.markets.rgma import report
from ebthub.plugin.operations import Call, ConsolePart, Csv, Given, Page, Route, Shape, download
from ebthub.web.messages import Response


class OfDay(Given):
    date: str = ""


class GatewayReport(Shape):
    gateway: str
    day: str
    made: str
    sections: dict[str, list[dict[str, Any]]]
    totals: dict[str, int]


async def _report(call: Call, given: OfDay) -> report.Report:
    return await call.node.read(report.of, report.day_of(given.date, call.node.hub.now()))


async def as_data(call: Call, given: OfDay) -> GatewayReport:
    """The RGMA Daily Gateway Report."""
    return GatewayReport(**vars(await _report(call, given)))


async def as_text(call: Call, given: OfDay) -> Annotated[Response, "text/plain"]:
    """The same report as text."""
    made = await _report(call, given)
    return download(f"rgma-{made.day}.txt", "text/plain; charset=utf-8", io.BytesIO(made.as_text().encode()))


async def as_csv(call: Call, given: OfDay) -> Csv:
    """The same report as CSV."""
    made = await _report(call, given)
    return download(f"rgma-{made.day}.csv", "text/csv; charset=utf-8", io.BytesIO(made.as_csv()))


PART = ConsolePart(
    api=[
        Route("GET", "/rgma/report", as_data),
        Route("GET", "/rgma/report.txt", as_text),
        Route("GET", "/rgma/report.csv", as_csv),
    ],
    pages=[
        Route("GET", "/rgma", Page("rgma", [as_data])),
        Route("GET", "/rgma/report.txt", Page("", [as_text])),
        Route("GET", "/rgma/report.csv", Page("", [as_csv])),
    ],
    sections=["RGMA"],
    package=__package__,
    party_options={"folder": "Watched folder", "participants": "RGMA participants"},
)
