"""What stands between TLS and Twisted's HTTP client, to give the client only what it can read rightly."""

import os
from collections.abc import Callable
from typing import IO, Any

from OpenSSL import SSL
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IHandshakeListener
from twisted.internet.protocol import connectionDone
from twisted.protocols.policies import ProtocolWrapper, TimeoutMixin, WrappingFactory
from twisted.python.failure import Failure
from twisted.web.iweb import IBodyProducer
from zope.interface import implementer

from ebthub.basics.errors import HubError
from ebthub.web import responses
from ebthub.web.responses import BadAnswer, NoAnswer

_BLOCK = 256 * 1024
_LINGER = 30


@implementer(IBodyProducer)
class Outgoing:
    """A request's body. Twisted's FileBodyProducer cannot end early, and closes its file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.length = self._left = file.seek(0, os.SEEK_END)
        file.seek(0)
        self._file = file
        self._is_paused = False
        self._written: Deferred[None] = Deferred()
        self.when_stopped: Callable[[], object] = lambda: None

    def startProducing(self, consumer: Any) -> Deferred[None]:
        self._consumer = consumer
        self.resumeProducing()
        return self._written

    def resumeProducing(self) -> None:
        self._is_paused = False
        while self._left and not self._is_paused:
            self._write(self._file.read(_BLOCK))
        if not (self._left or self._is_paused or self._written.called):
            self._written.callback(None)

    def pauseProducing(self) -> None:
        self._is_paused = True

    def stopProducing(self) -> None:
        self._is_paused = True
        self.when_stopped()

    def skip_the_rest(self) -> None:
        """Twisted gives no answer until the whole length has been written. The line has stopped sending by now."""
        filler = bytes(_BLOCK)
        while self._left and not self._written.called:
            self._write(filler[: self._left])
        self.resumeProducing()

    def _write(self, block: bytes) -> None:
        self._left -= len(block)
        self._consumer.write(block)


@implementer(IHandshakeListener)
class Line(ProtocolWrapper, TimeoutMixin):
    """Mends the head of each response, hears a refusal while a body is still going out, and times silences."""

    transport: Any

    def __init__(self, factory: Any, clock: Any) -> None:
        super().__init__(WrappingFactory(factory), factory.buildProtocol(None))
        self.callLater = clock.callLater  # type: ignore[method-assign]
        self.secured: Deferred[None] = Deferred()
        # Whether the server ended the connection with TLS's close_notify.
        self.said_goodbye = False
        # Why we cut the connection, or else why it was lost.
        self.parting: BaseException | None = None
        self._outgoing: Outgoing | None = None
        self._is_sending = True
        self.expect_request()

    def expect_request(self) -> None:
        self.has_sent = self._has_heard = False
        self.head: responses.Head | None = None
        # None once the head has been passed on.
        self._held: bytes | None = b""

    @property
    def is_usable(self) -> bool:
        return self._is_sending and not (self.parting or self.disconnecting or self._held)

    @property
    def was_dropped_unheard(self) -> bool:
        """Whether the server ended the connection without a byte of an answer."""
        return not (self._has_heard or self.parting is None or isinstance(self.parting, HubError))

    def handshakeCompleted(self) -> None:
        self.secured.callback(None)

    def write(self, data: bytes) -> None:
        if self._is_sending:
            self.has_sent = True
            self.transport.write(data)

    def writeSequence(self, data: list[bytes]) -> None:
        self.write(b"".join(data))

    def registerProducer(self, producer: Any, streaming: bool) -> None:
        self._outgoing = producer
        producer.when_stopped = self._read_last_words
        super().registerProducer(producer, streaming)

    def _read_last_words(self) -> None:
        """When a write fails, Twisted closes the socket without reading. The server's refusal may be waiting there."""
        if self.connected and not self.parting:
            self.transport.transport.doRead()

    def unregisterProducer(self) -> None:
        self._outgoing = None
        super().unregisterProducer()
        if self._held:
            # Not at once, because Twisted has yet to note that the request is written.
            self.callLater(0, self._pass_head_on)

    def dataReceived(self, data: bytes) -> None:
        self._has_heard = True
        self.resetTimeout()
        if self._held is None:
            super().dataReceived(data)
        elif not self.parting:
            self._held += data
            self._pass_head_on()

    def _pass_head_on(self, *, is_lost: bool = False) -> None:
        try:
            head = self._held and responses.final_head(self._held)
        except BadAnswer as error:
            self.cut(error)
            return
        if not head:
            return
        if self._outgoing:
            # A server that refuses early may stop reading (RFC 9112, 9.5). One that agrees early still needs the rest.
            if head.status < 300 and not is_lost and len(head.rest) < _BLOCK:
                return
            self._is_sending = False
            self._outgoing.skip_the_rest()
        self.head, self._held = head, None
        super().dataReceived(head.mended + head.rest)

    def timeoutConnection(self) -> None:
        self.cut(NoAnswer(f"no answer within {self.timeOut:g} s"))

    def close(self) -> None:
        """Send what is left, for a limited time. TLS's own way of closing would wait for the server's goodbye."""
        if not self._is_sending:
            self.cut(NoAnswer("the request was refused"))
        elif self.connected and not self.parting:
            self.setTimeout(_LINGER)
            self.loseConnection()
            self.transport.transport.loseConnection()

    def cut(self, why: BaseException) -> None:
        self.parting = self.parting or why
        self.setTimeout(None)
        if self.connected:
            self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.connected = False
        self.said_goodbye = bool(self.transport.getHandle().get_shutdown() & SSL.RECEIVED_SHUTDOWN)
        self.setTimeout(None)
        if not self.parting:
            self.parting = reason.value
            self._pass_head_on(is_lost=True)
        if not self.secured.called:
            self.secured.errback(reason)
        super().connectionLost(reason)
