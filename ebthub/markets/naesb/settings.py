"""NAESB's settings. Times are in seconds."""

from pydantic import Field

from ebthub.basics.stamps import HOUR, MINUTE
from ebthub.config import Seconds, Section


class NaesbSettings(Section):
    server_id: str | None = Field(None, pattern=r"^[\w.-]+$")
    # The standard: the last of at least three tries comes 30 to 120 minutes after the first.
    retry_window: float = Field(30 * MINUTE, ge=30 * MINUTE, le=100 * MINUTE)
    acknowledgement: Seconds = 24 * HOUR
