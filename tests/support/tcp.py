"""Small servers on loopback that stand between a client and its server."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress


@contextmanager
def listening(serve, host="127.0.0.1"):
    """Gives each connection to `serve`, in a thread of its own. Yields the port."""

    def quietly(connection):
        with suppress(OSError), connection:
            serve(connection)

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=quietly, args=(server.accept()[0],), daemon=True).start()

    with socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield server.getsockname()[1]
        finally:
            server.shutdown(socket.SHUT_RDWR)


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def splice(one, other):
    def pump(source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    threading.Thread(target=pump, args=(other, one), daemon=True).start()
    pump(one, other)


@contextmanager
def connect_proxy():
    """Yields its port, and the request lines that it has had."""
    asked = []

    def serve(client):
        asked.append(line := client.recv(4096).decode().partition("\r")[0])
        host, _, port = line.split()[1].rpartition(":")
        with socket.create_connection((host.strip("[]"), int(port))) as far:
            client.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            splice(client, far)

    with listening(serve) as port:
        yield port, asked


def has_ipv6():
    with suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False
