"""The monthly report, whole: for the command and for the console."""

from typing import Any

from ebthub.archive import monthly
from ebthub.basics.stamps import local
from ebthub.core.hub import Tx
from ebthub.monitor import months


def of(tx: Tx, month: str | None, party: str = "") -> tuple[str, list[dict[str, Any]]]:
    """By default this month, so far."""
    month = month or f"{local(tx.now):%Y-%m}"
    listed = [row for row in monthly.rows(tx, month) if party in ("", row["party"])]
    return month, [*months.rows(tx, month, *monthly.bounds(month)), *listed]
