"""The hub's availability in a month."""

from typing import Any

from sqlalchemy import func, select

from ebthub.basics.stamps import DAY
from ebthub.core.hub import Tx
from ebthub.monitor import availability, maintenance
from ebthub.store.tables import uptime


def rows(tx: Tx, month: str, start: float, end: float) -> list[dict[str, Any]]:
    """In the form of the monthly report. Counted from the hub's first start, outside the maintenance window."""
    first = tx.value(select(func.min(uptime.c.started_at)))
    counted = maintenance.counted(max(start, first), min(end, tx.now)) if first and first < end else 0
    if not counted:
        return []
    down = sum(availability.downtime(tx, day) for day in range(int(start), int(min(end, tx.now + 1)), DAY))
    figures = {"per cent available": round(100 * (1 - down / counted), 3), "seconds down": round(down)}
    return [
        {"month": month, "party": tx.settings.hub.id, "measure": name, "detail": "", "count": n}
        for name, n in figures.items()
    ]
