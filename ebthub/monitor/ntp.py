"""Ask an NTP server for the time, and check its reply as RFC 5905 does.

ntplib reads and writes the packets. Its own client asks only a name's first address, and believes any packet.
"""

import math
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

import ntplib

TRIES = 2
LARGEST_OFFSET = 5
WORST_STRATUM = 2
MOST_ADDRESSES = 4
DENIED = "it has denied us access"

_SERVER_MODE = 4
_ERA = 2**32
_LARGEST_DISPERSION = 16
_ORIGIN, _TRANSMIT = slice(24, 32), slice(40, 48)


@dataclass(frozen=True)
class Sample:
    server: str
    offset: float | None = None
    stratum: int | None = None
    fault: str | None = None


class Asker:
    """Remembers each kiss-of-death: DENY and RSTR for good, and RATE for a number of rounds that doubles (7.4)."""

    def __init__(self) -> None:
        # By address: the rounds that it is yet to be left alone for, how many they were at first, and what it said.
        self._kissed: dict[object, tuple[float, float, Sample]] = {}

    def measure(self, server: str, timeout: float) -> Sample:
        """Blocks. Goes through the name's addresses until one tells the time."""
        try:
            parts = urlsplit(f"//{server}")
            found = socket.getaddrinfo(parts.hostname, parts.port or 123, type=socket.SOCK_DGRAM)
        except (OSError, ValueError):
            return Sample(server, fault="its name is not known, or its port is not valid")
        samples = []
        for family, address in list(dict.fromkeys((each[0], each[4]) for each in found))[:MOST_ADDRESSES]:
            samples.append(sample := self._measure_at(server, family, address, timeout))
            if sample.offset is not None:
                return sample
        return max(samples, key=lambda each: each.stratum is not None)

    def _measure_at(self, server: str, family: int, address: tuple[object, ...], timeout: float) -> Sample:
        left, rounds, said = self._kissed.pop((server, address), (0, 0.5, Sample(server)))
        if left:
            self._kissed[server, address] = left - 1, rounds, said
            return said
        # One lost datagram is no outage.
        reply = next(filter(None, (_ask(family, address, timeout) for _ in range(TRIES))), None)
        if reply is None:
            return Sample(server, fault="it does not answer")
        code = reply.ref_id.to_bytes(4).rstrip(b"\0")
        # A server that has not found its own time yet also says stratum 0: chronyd with no code, ntpd with these.
        if reply.stratum or not code.isalpha() or code in (b"INIT", b"STEP"):
            return _judged(server, reply)
        kiss = f"a kiss-of-death ({code.decode()})"
        if code in (b"DENY", b"RSTR"):
            said = Sample(server, None, 0, f"{DENIED} with {kiss}, and is not asked again until the daemon restarts")
            rounds = math.inf
        else:
            said, rounds = Sample(server, None, 0, f"it sent {kiss}"), min(2 * rounds, 64) if code == b"RATE" else 0
        if rounds:
            self._kissed[server, address] = rounds, rounds, said
        return said


def _ask(family: int, address: tuple[object, ...], timeout: float) -> ntplib.NTPStats | None:
    # A connected socket hears only that address and port.
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as udp:
        udp.connect(address)
        query = ntplib.NTPPacket(version=4, mode=3, tx_timestamp=_now()).to_data()
        udp.send(query)
        give_up = time.monotonic() + timeout
        while (left := give_up - time.monotonic()) > 0:
            udp.settimeout(left)
            data, reply = udp.recv(1024), ntplib.NTPStats()
            reply.dest_timestamp = _now()
            # A reply repeats our timestamp. Any other packet is old or forged, and is ignored.
            if len(data) >= _TRANSMIT.stop and data[_ORIGIN] == query[_TRANSMIT]:
                reply.from_data(data)
                if reply.mode == _SERVER_MODE and 1 <= reply.version <= 4:
                    return reply
    return None


def _judged(server: str, reply: ntplib.NTPStats) -> Sample:
    if reply.leap == 3 or not 0 < reply.stratum < 16:
        return Sample(server, None, reply.stratum, "it is not synchronised")
    if reply.root_delay / 2 + reply.root_dispersion >= _LARGEST_DISPERSION:
        return Sample(server, None, reply.stratum, "it is too unsure of its own time")
    is_set_later = reply.ref_timestamp and _between(reply.tx_timestamp, reply.ref_timestamp) > 0
    if is_set_later or not (reply.recv_timestamp and reply.tx_timestamp):
        return Sample(server, None, reply.stratum, "its reply has timestamps that cannot be right")
    offset = (
        _between(reply.orig_timestamp, reply.recv_timestamp) - _between(reply.tx_timestamp, reply.dest_timestamp)
    ) / 2
    fault = None
    if abs(offset) > LARGEST_OFFSET:
        fault = f"our clock is {abs(offset):.1f} s {'behind' if offset > 0 else 'ahead of'} it"
    elif reply.stratum > WORST_STRATUM:
        fault = f"its stratum is {reply.stratum}, and the standard asks for {WORST_STRATUM} or better"
    return Sample(server, offset, reply.stratum, fault)


def _now() -> float:
    return float(ntplib.system_to_ntp_time(time.time()) % _ERA)


def _between(earlier: float, later: float) -> float:
    """NTP's seconds start again from 0 in 2036."""
    return (later - earlier + _ERA / 2) % _ERA - _ERA / 2
