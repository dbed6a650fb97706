"""The Daily Gateway Report."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from ebthub.basics import spreadsheets
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.basics.stamps import DAY, MINUTE
from ebthub.basics.text import columns
from ebthub.core.hub import Hub, Record, Tx
from ebthub.core.node import Node
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.core.work.timetable import Task
from ebthub.markets.rgma import transfers
from ebthub.markets.rgma.acknowledgements import Code
from ebthub.markets.rgma.records import Header
from ebthub.markets.rgma.settings import RgmaSettings

HEADINGS = {
    "from_id": "From MPt",
    "from_role": "From MRl",
    "to_id": "To MPt",
    "to_role": "To MRl",
    "file_type": "Data Flow",
    "usage": "Test Flag",
    "message_id": "Message ID",
    "time": "File Date Time",
    "gateway": "Gateway",
    "size": "Size Bytes",
    "status": "Message Delivery Status",
    "file_id": "User File Id",
    "elapsed": "Elapsed Time",
    "sla": "SLA Status",
}
_CAUGHT_UP = 31


@dataclass(frozen=True)
class Report:
    gateway: str
    day: str
    made: str
    # Each of the four, by its title.
    sections: dict[str, list[dict[str, Any]]]
    totals: dict[str, int]

    def as_text(self) -> str:
        lines = [f"Gateway Message Report RGMA {self.day} (UTC), made {self.made}", f"Gateway :- {self.gateway}"]
        for title, rows in self.sections.items():
            names = list(HEADINGS)[: None if title == "Sent Messages" else -2]
            other_end = {"gateway": "Gateway (Receiving)" if "Sent" in title else "Gateway (Sending)"}
            table = [[(HEADINGS | other_end)[name] for name in names]]
            table += [[str(row[name]) or "-" for name in names] for row in rows]
            lines += ["", f"{title} :-", *(columns(table) if rows else ["None"])]
        totals = columns([[label, str(value)] for label, value in self.totals.items()])
        return "\n".join([*lines, "", *totals, "", "End of Report", ""])

    def as_csv(self, separator: str = ",") -> bytes:
        rows = [
            {"Section": title, **{HEADINGS[name]: value for name, value in row.items()}}
            for title, rows in self.sections.items()
            for row in rows
        ]
        totals = [{"Section": label, "Total": value} for label, value in self.totals.items()]
        return spreadsheets.write(["Section", *HEADINGS.values(), "Total"], rows + totals, separator)


def day_of(text: str | None, now: float) -> date:
    try:
        return date.fromisoformat(text) if text else datetime.fromtimestamp(now, UTC).date()
    except ValueError:
        raise HubError("the date must be YYYY-MM-DD") from None


def of(tx: Tx, day: date) -> Report:
    """As things stood at the day's end, so that a later run gives the same rows."""
    start, own = datetime.combine(day, time(), UTC).timestamp(), tx.settings.hub.id
    sections: dict[str, list[dict[str, Any]]] = {
        f"{stage}{way} Messages": [] for stage in ("", "Incomplete ") for way in ("Sent", "Received")
    }
    for transfer in transfers.active(tx, start, start + DAY):
        complete = transfer.ended_at is not None and transfer.ended_at < start + DAY
        ends = (transfer.from_gateway, transfer.to_gateway)
        for way, (here, there) in (("Sent", ends), ("Received", ends[::-1])):
            if here == own:
                row = _row(transfer, there, complete)
                row |= _service(tx, transfer) if complete and way == "Sent" else {}
                sections[f"{'' if complete else 'Incomplete '}{way} Messages"].append(row)
    totals: dict[str, int] = {}
    for way in ("Sent", "Received"):
        rows = sections[f"{way} Messages"]
        sizes = [row["size"] for row in rows if row["status"] == Code.DELIVERED.meaning]
        totals |= {
            f"Successfully {way.lower()} KBytes": (sum(sizes) + 512) // 1024,
            f"Number of Complete {way} Messages": len(sizes),
            f"Number of Failed {way} Messages": len(rows) - len(sizes),
            f"Number of Incomplete {way} Messages": len(sections[f"Incomplete {way} Messages"]),
        }
    return Report(own, day.isoformat(), _when(tx.now), sections, totals)


def _row(transfer: Record, gateway: str | None, complete: bool) -> dict[str, Any]:
    header = Header(**transfer.header)
    return {
        "from_id": header.originator_id,
        "from_role": header.originator_role,
        "to_id": header.recipient_id,
        "to_role": header.recipient_role,
        "file_type": header.file_type,
        "usage": header.usage,
        "message_id": transfer.network_id,
        "time": _when(transfer.ended_at if complete else transfer.started_at),
        "gateway": gateway or "",
        "size": transfer.size,
        "status": Code(transfer.code).meaning if complete else "Awaiting Delivery Confirmation",
        "file_id": header.file_id,
    }


def _service(tx: Tx, transfer: Record) -> dict[str, str]:
    seconds = max(0, round(transfer.ended_at - transfer.started_at))
    standing = "01" if seconds <= tx.settings.of(RgmaSettings).service_level else "02"
    return {
        "elapsed": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "sla": standing if transfer.code == Code.DELIVERED else "",
    }


def _when(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%d/%m/%Y %H:%M}"


def tasks(node: Node, tx: Tx) -> Iterator[Task]:
    if hosts := parties.every(tx, Role.HOST):
        since = min(host.added_at for host in hosts)
        yield Task("rgma report", 10 * MINUTE, lambda: node.wait_on(lambda: write_missing(node.hub, since)))


def write_missing(hub: Hub, since: float) -> None:
    """A text and a CSV file for each day that is over, those while the gateway was down included."""
    folder, today = hub.home.path / "reports" / "rgma", day_of(None, hub.now())
    for back in range(1, min((today - day_of(None, since)).days, _CAUGHT_UP) + 1):
        day = today - timedelta(back)
        if not (folder / f"{day}.txt").exists():
            with hub.read() as tx:
                report = of(tx, day)
            folder.mkdir(parents=True, exist_ok=True)
            write_durably(folder / f"{day}.csv", report.as_csv())
            write_durably(folder / f"{day}.txt", report.as_text().encode())
