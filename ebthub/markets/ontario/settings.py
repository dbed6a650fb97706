"""Ontario's settings. Times are in seconds."""

from ebthub.basics.stamps import HOUR
from ebthub.config import Seconds, Section


class Deadlines(Section):
    acknowledgement: Seconds = 4 * HOUR
