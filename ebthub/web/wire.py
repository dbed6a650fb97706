"""A connection that a coroutine can read and write, with time limits and back-pressure both ways."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IHandshakeListener
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer

_READ_AHEAD = 256 * 1024
_UNSENT = 32 * 1024


class Gone(Exception):
    """The other end has left, or has stopped taking what we send."""


@implementer(IHandshakeListener)
class Wire(Protocol):
    transport: Any

    def __init__(self, clock: Any) -> None:
        self.clock = clock
        self.is_open = True
        self._received: deque[bytes] = deque()
        self._held = 0
        self._paused = False
        self._waiter: Deferred[None] | None = None
        self._interruption: Exception | None = None
        self._drains = 0

    def connectionMade(self) -> None:
        self._tcp = getattr(self.transport, "transport", self.transport)
        self.is_secured = self._tcp is self.transport
        self._tcp.setTcpNoDelay(True)
        # The kernel would take megabytes at once, and "sent whole" would then say nothing of the client.
        with suppress(AttributeError, OSError):
            self._tcp.getHandle().setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT)

    def handshakeCompleted(self) -> None:
        self.is_secured = True
        self._wake()

    def dataReceived(self, data: bytes) -> None:
        self._received.append(data)
        self._held += len(data)
        if self._held > _READ_AHEAD and not self._paused:
            self._paused = True
            self._tcp.pauseProducing()
        self._wake()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.is_open = False
        self._wake()

    def interrupt(self, error: Exception) -> None:
        """Make the present or next `receive` raise."""
        self._interruption = error
        self._wake()

    async def await_unless_interrupted(self, condition: Callable[[], object], within: float) -> None:
        await self._until(lambda: condition() or self._interruption, within)
        if error := self._interruption:
            self._interruption = None
            raise error

    async def receive(self, within: float) -> bytes:
        """Raises TimeoutError if nothing comes in time."""
        await self.await_unless_interrupted(lambda: self._received, within)
        data = b"".join(self._received)
        self._received.clear()
        self._held = 0
        if self._paused and self.is_open:
            self._paused = False
            self._tcp.resumeProducing()
        return data

    async def send(self, data: bytes, within: float) -> None:
        """Returns when the kernel has taken all of it."""
        try:
            # A refusal may be ready before the handshake is. A client that never begins one is not waited for.
            await self._until(lambda: self.is_secured, 1)
        except TimeoutError:
            raise Gone from None
        if not self.is_open:
            raise Gone
        self.transport.write(data)
        # Twisted resumes a pull producer once when it is registered, and again when its buffer is empty.
        self._drains = 0
        self._tcp.registerProducer(self, False)
        try:
            await self._until(lambda: self._drains > 1, within)
        except TimeoutError:
            self.abort()
            raise Gone from None
        finally:
            self._tcp.unregisterProducer()

    def close(self) -> None:
        if self.is_open:
            self.transport.loseConnection()
            # TLS would wait for the client's goodbye for as long as the client likes.
            self.clock.callLater(1, self.abort)

    def abort(self) -> None:
        self._tcp.abortConnection()

    def resumeProducing(self) -> None:
        self._drains += 1
        self._wake()

    def stopProducing(self) -> None:
        pass

    async def _until(self, condition: Callable[[], object], within: float) -> None:
        if condition():
            return
        timer = self.clock.callLater(max(within, 0), self._wake)
        try:
            while not condition():
                if not self.is_open:
                    raise Gone
                if not timer.active():
                    raise TimeoutError
                self._waiter = Deferred()
                await self._waiter
        finally:
            if timer.active():
                timer.cancel()

    def _wake(self) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter:
            waiter.callback(None)
