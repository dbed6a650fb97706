"""One party, or one address, takes as many connections as the hub has: 256, by default."""

import socket
from contextlib import suppress

import pytest

from tests.support import wire
from tests.support.documents import document

CROWD = 256


@pytest.fixture
def hub(box, new_hub):
    box.start((hub := new_hub()).local)
    return hub


@pytest.mark.parametrize("addresses", [1, 64])
def test_one_partys_slow_uploads_leave_room_for_another(box, hub, addresses):
    start = wire.form(wire.login(hub.recipient, "Upload", ebt_document=bytes(2000)))[:-1000]
    listing = wire.form(wire.login(hub.recipient, "Directory"))
    for number in range(CROWD):
        # The hub may turn some away.
        with suppress(OSError):
            connection = box.closing.enter_context(wire.connect(hub.local, f"127.0.0.{2 + number % addresses}"))
            # An answer first, so that the hub is sure to know whose connection this is.
            connection.sendall(wire.head(len(listing)) + listing)
            assert wire.Reply(connection).status in (200, 429, 503)
            connection.sendall(wire.head(1_000_000) + start)
    sent = [hub.send() for _ in range(3)]
    hub.expect(sent)


def test_silent_connections_from_one_address_push_out_nobody_else(box, hub):
    body = wire.form(wire.login(hub.sender, "Upload", ebt_document=hub.seal(first := document())))
    with wire.connect(hub.local, "127.0.0.3") as early:
        for _ in range(CROWD):
            box.closing.enter_context(socket.create_connection(early.getpeername(), 30, ("127.0.0.2", 0)))
        # Connections are taken in turn, so the hub has met the whole crowd when it answers this one.
        assert wire.post(hub.local, wire.login(hub.sender, "Directory"), "127.0.0.4").status == 200
        early.sendall(wire.head(len(body)) + body)
        assert wire.Reply(early).status == 200
    hub.expect([first, hub.send()])
