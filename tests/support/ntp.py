import socket
import threading
import time
from contextlib import contextmanager, suppress

import ntplib


class Responder:
    offset, stratum, leap, reference, silent = 0, 2, 0, b"\0\0\0\0", False
    asked = 0

    def packets(self, reply):
        return [reply]

    def answer(self, request):
        packet = ntplib.NTPPacket(version=4, mode=4)
        packet.leap, packet.stratum, packet.ref_id = self.leap, self.stratum, int.from_bytes(self.reference)
        packet.recv_timestamp = packet.tx_timestamp = ntplib.system_to_ntp_time(time.time() + self.offset) % 2**32
        data = packet.to_data()
        return data[:24] + request[40:48] + data[32:]


@contextmanager
def ntp_server():
    responder, stopping = Responder(), threading.Event()

    def serve():
        while not stopping.is_set():
            with suppress(TimeoutError):
                request, address = server.recvfrom(512)
                responder.asked += 1
                for packet in [] if responder.silent else responder.packets(responder.answer(request)):
                    server.sendto(packet, address)

    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(0.02)
        responder.address = f"127.0.0.1:{server.getsockname()[1]}"
        (thread := threading.Thread(target=serve)).start()
        try:
            yield responder
        finally:
            stopping.set()
            thread.join()
