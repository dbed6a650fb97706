"""A made-up 814 enrolment, for the demonstration and for certification. It is always marked as test data."""

from datetime import datetime

from ebthub.markets.naesb.x12.answers import isa_segment
from ebthub.markets.naesb.x12.envelopes import Delimiters


def enrolments(sender: str, receiver: str, control: int, now: datetime, count: int = 1) -> bytes:
    segments = [
        isa_segment(("01", sender), ("01", receiver), now, ("U", "00401"), f"{control:09}", ("T", ">")),
        ["GS", "GE", sender, receiver, f"{now:%Y%m%d}", f"{now:%H%M}", str(control), "X", "004010"],
    ]
    for number in range(1, count + 1):
        body = [
            ["ST", "814", f"{number:04}"],
            ["BGN", "13", f"{control}-{number}", f"{now:%Y%m%d}"],
            ["N1", "8R", "SAMPLE CONSUMER"],
            ["LIN", "1", "SH", "EL", "SH", "CE"],
            ["ASI", "7", "021"],
            ["REF", "12", f"{number:010}"],
        ]
        segments += [*body, ["SE", str(len(body) + 1), f"{number:04}"]]
    segments += [["GE", str(count), str(control)], ["IEA", "1", f"{control:09}"]]
    return b"".join(map(Delimiters("*", "~", "\n").join, segments))
