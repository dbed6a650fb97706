"""What `ebthub check` says of an X12 file or a flat file."""

import itertools
import time
from typing import IO

from ebthub.basics.stamps import day_start, local
from ebthub.markets.naesb.files import flat_files
from ebthub.markets.naesb.files.flat_files import Dictionary
from ebthub.markets.naesb.x12 import answers, envelopes

_MOST_TOLD = 100


def x12(file: IO[bytes]) -> tuple[bytes, list[str]]:
    """The 997, with no clock time in it so that two runs can be compared, and the faults."""
    interchanges = envelopes.read(file.read())
    written = answers.write_997(interchanges, itertools.count(1), local(day_start(time.time())))
    faults = list(itertools.islice(answers.faults(interchanges), _MOST_TOLD))
    if not written and not faults:
        return b"Accepted. It holds only acknowledgements, and earns no 997.\n", []
    return written + b"\n" * (written[-1:] not in (b"", b"\n")), faults


def flat_file(file: IO[bytes], dictionary: Dictionary | None) -> tuple[bytes, list[str]]:
    faults = list(itertools.islice(flat_files.errors(file, dictionary), _MOST_TOLD))
    unchecked = "" if dictionary else " With no data dictionary, abbreviations and types were not checked."
    return (b"Rejected.\n" if faults else f"Accepted.{unchecked}\n".encode()), faults
