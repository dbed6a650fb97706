"""Logs for machines: `twistd --logger ebthub.logs.json_lines`."""

import json
import sys
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from twisted.logger import formatEvent

# What Twisted adds to an event for its older observers.
_TWISTEDS = ("message", "format", "isError", "system", "time")


def json_lines() -> Callable[[dict[str, Any]], None]:
    # Taken now, because twistd goes on to point sys.stdout at the log itself.
    output = sys.stdout

    def observe(event: dict[str, Any]) -> None:
        line = {
            "time": datetime.fromtimestamp(event["log_time"], UTC).isoformat(timespec="milliseconds"),
            "level": event["log_level"].name,
            "source": event.get("log_namespace", ""),
            "text": formatEvent(event),
        }
        if line["source"].startswith("ebthub"):
            line |= {
                name: value for name, value in event.items() if not name.startswith("log_") and name not in _TWISTEDS
            }
        if failure := event.get("log_failure"):
            line["error"] = failure.type.__name__
        print(json.dumps(line, default=str), file=output, flush=True)

    return observe
