"""The SSH listener. It offers the SFTP subsystem and nothing else: no shell, no command, no forwarding."""

import socket
from functools import partial
from typing import Any

from twisted.application.service import Service
from twisted.conch.avatar import ConchUser
from twisted.conch.checkers import InMemorySSHKeyDB, SSHPublicKeyChecker
from twisted.conch.interfaces import IConchUser
from twisted.conch.ssh import channel, common, connection, factory, keys, transport, userauth
from twisted.cred import credentials
from twisted.cred.error import UnauthorizedLogin
from twisted.internet.defer import Deferred
from twisted.logger import Logger
from twisted.protocols.policies import TimeoutMixin

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import MINUTE
from ebthub.basics.text import one_line
from ebthub.config import MB
from ebthub.core.node import Node, in_background
from ebthub.core.parties import parties
from ebthub.core.parties.parties import Role
from ebthub.mailbox.login import Login
from ebthub.markets.rgma.hosts import ssh_keys
from ebthub.markets.rgma.hosts.sftp_files import HostFiles
from ebthub.markets.rgma.hosts.sftp_outbox import Outboxes
from ebthub.markets.rgma.hosts.sftp_requests import Requests
from ebthub.markets.rgma.settings import Sftp
from ebthub.web import shares
from ebthub.web.listener import url_of

_MOST_CHANNELS = 4
_BACKLOG = 32 * MB
_SIGNATURES = b"ssh-ed25519,ecdsa-sha2-nistp256,ecdsa-sha2-nistp384,ecdsa-sha2-nistp521,rsa-sha2-512,rsa-sha2-256"

log = Logger()
# Conch logs every packet, with the caller's own words in it.
_SILENT = Logger(observer=lambda _event: None)  # type: ignore[arg-type]


class _Session(channel.SSHChannel):
    name = b"session"
    _log = _SILENT
    avatar: Any
    conn: Any
    _files: HostFiles | None = None
    _is_serving = _has_ended = _is_closed = False

    def request_subsystem(self, data: bytes) -> bool:
        if common.getNS(data)[0] != b"sftp" or self._files:
            return False
        self._files = self.avatar.files()
        self._requests = Requests(self._files)
        self._unread = bytearray()
        return True

    def dataReceived(self, data: bytes) -> None:
        if self._files and not self._has_ended:
            self._unread += data
            if len(self._unread) > _BACKLOG:
                self._break_off("too many requests wait for their answers")
            self._wake()

    def addWindowBytes(self, data: int) -> None:
        super().addWindowBytes(data)
        self._wake()

    def eofReceived(self) -> None:
        self._has_ended = True
        self._wake()

    def closed(self) -> None:
        self._has_ended = self._is_closed = True
        self._wake()

    def _wake(self) -> None:
        if not self._is_serving:
            self._is_serving = True
            in_background("SFTP", self._serve())

    async def _serve(self) -> None:
        """What has arrived is done even if the client has left, as one may straight after its close."""
        try:
            # Answers wait for the client to read them, or one that asks for a whole file would put it all in memory.
            while self._files and (self._is_closed or not self.buf) and (packet := self._next_packet()):
                answer = await self._requests.answer(packet)
                if not self._is_closed:
                    self.write(common.NS(answer))
        finally:
            self._is_serving = False
        if self._is_closed:
            if self._files:
                self._files.end()
        elif self._has_ended and not (self.buf or self.closing):
            self.conn.sendRequest(self, b"exit-status", bytes(4))
            self.loseConnection()

    def _next_packet(self) -> bytes | None:
        length = int.from_bytes(self._unread[:4])
        if len(self._unread) >= 4 and not 5 <= length <= MB:
            self._break_off(f"a packet claims to have {length:,} bytes")
        if len(self._unread) < 4 + length:
            return None
        packet = bytes(self._unread[4 : 4 + length])
        del self._unread[: 4 + length]
        return packet

    def _break_off(self, cause: str) -> None:
        log.warn("The SFTP connection of {party} is ended: {cause}", party=self.avatar.host_id, cause=cause)
        self._unread.clear()
        self._has_ended = True
        self.conn.transport.transport.abortConnection()


class _Host(ConchUser):
    _log = _SILENT

    def __init__(self, node: Node, outboxes: Outboxes, host_id: str) -> None:
        super().__init__()
        self.host_id = host_id
        self.files = partial(HostFiles, node, outboxes, host_id)
        self.channelLookup[b"session"] = _Session


class _Channels(connection.SSHConnection):
    _log = _SILENT

    def getChannel(self, *arguments: Any) -> Any:
        if len(self.channels) >= _MOST_CHANNELS:
            raise HubError("too many channels")
        return super().getChannel(*arguments)


class _Authentication(userauth.SSHUserAuthServer):
    _log = _SILENT
    attemptsBeforeDisconnect = 10

    def serviceStarted(self) -> None:
        caller: Any = self.transport
        self.loginTimeout = caller.timeOut
        super().serviceStarted()
        self.portal = caller


class _Caller(transport.SSHServerTransport, TimeoutMixin):
    """One connection. It is its own portal, because a login is judged with the address that it comes from."""

    _log = _SILENT
    supportedCiphers = [b"aes256-ctr", b"aes128-ctr"]  # noqa: RUF012
    supportedMACs = [b"hmac-sha2-512", b"hmac-sha2-256"]  # noqa: RUF012
    supportedCompressions = [b"none"]  # noqa: RUF012
    factory: Any
    transport: Any
    holder: str | None = None

    def connectionMade(self) -> None:
        self.address = str(self.transport.getPeer().host)
        self.supportedKeyExchanges = [each for each in self.supportedKeyExchanges if not each.endswith(b"sha1")]
        self.supportedPublicKeys = [each for each in self.supportedPublicKeys if each != b"ssh-rsa"]
        self.setTimeout(self.factory.node.settings.limits.idle_timeout)
        super().connectionMade()
        self.factory.admit(self)

    def dataReceived(self, data: bytes) -> None:
        self.resetTimeout()
        super().dataReceived(data)

    def sendExtInfo(self, _extensions: object) -> None:
        # Conch would name only our own key's algorithm, and OpenSSH would then not offer an RSA key.
        super().sendExtInfo([(b"server-sig-algs", _SIGNATURES)])

    def sendDisconnect(self, reason: int, desc: bytes) -> None:
        if reason == transport.DISCONNECT_KEY_EXCHANGE_FAILED:
            desc = b"no key exchange, host key, cipher, MAC or compression in common"
            log.warn("SSH from {address} failed: {cause}", address=self.address, cause=desc.decode())
        super().sendDisconnect(reason, desc)

    def timeoutConnection(self) -> None:
        self.transport.abortConnection()

    def connectionLost(self, reason: Any = None) -> None:
        self.setTimeout(None)
        self.factory.callers.remove(self)
        super().connectionLost(reason)

    def vouch(self, holder: str) -> None:
        self.holder = holder

    def login(self, given: Any, *_further: object) -> Deferred[Any]:
        return Deferred.fromCoroutine(self._log_in(given))

    async def _log_in(self, given: Any) -> tuple[Any, _Host, Any]:
        node, name = self.factory.node, one_line(given.username.decode(errors="replace"))
        host = await node.read(parties.with_user, Role.HOST, name)
        if credentials.ISSHPrivateKey.providedBy(given):
            held = [keys.Key.fromString(line) for line in (host.options.get("ssh_keys", ()) if host else ())]
            known: Any = InMemorySSHKeyDB({given.username: held})
            await SSHPublicKeyChecker(known).requestAvatarId(given)
            self.vouch(host.id)
            self.factory.login.note(host, self.address, failed=False)
        elif not await self.factory.login.check(self, name, host, given.password.decode(errors="replace")):
            raise UnauthorizedLogin
        log.info("SFTP login from {address} as {party}", address=self.address, party=host.id)
        return IConchUser, _Host(node, self.factory.outboxes, host.id), lambda: None


class _Factory(factory.SSHFactory):
    _log = _SILENT
    noisy = False
    protocol = _Caller
    services = {b"ssh-userauth": _Authentication, b"ssh-connection": _Channels}  # noqa: RUF012

    def __init__(self, node: Node, login: Login) -> None:
        self.node, self.login, self.portal = node, login, self
        self.callers: list[_Caller] = []
        self.outboxes = Outboxes(node)
        self.privateKeys = {key.sshType(): key for key in map(keys.Key.fromString, ssh_keys.own(node.hub.home))}
        self.publicKeys = {kind: key.public() for kind, key in self.privateKeys.items()}

    def listCredentialsInterfaces(self) -> list[Any]:
        return [credentials.ISSHPrivateKey, credentials.IUsernamePassword]

    def admit(self, newcomer: _Caller) -> None:
        staying = [each for each in self.callers if not each.transport.disconnecting]
        self.callers.append(newcomer)
        if len(staying) >= self.node.settings.limits.connections:
            shares.leaver(staying, newcomer).transport.loseConnection()


class SftpListener(Service):
    def __init__(self, node: Node, login: Login, bound: socket.socket) -> None:
        self._reactor = node.reactor
        self._bound = bound
        self._factory = _Factory(node, login)

    def startService(self) -> None:
        super().startService()
        with self._bound as bound:
            self._port = self._reactor.adoptStreamPort(bound.fileno(), bound.family, self._factory)
            host, port = bound.getsockname()[:2]
        log.info("SFTP is at {url}", url=url_of(host, port, scheme="sftp"))
        self._sweeping = in_background("sweeping unfinished files", self._keep_sweeping())

    async def _keep_sweeping(self) -> None:
        """Not a scheduled task, which would run on only one of the nodes."""
        node = self._factory.node
        while self.running:
            await in_background("sweeping unfinished files", self._factory.outboxes.sweep())
            if self.running:
                await node.sleep(min(max(node.settings.of(Sftp).keep_unfinished, 1), MINUTE))

    def stopService(self) -> Any:
        super().stopService()
        self._sweeping.cancel()
        for caller in self._factory.callers:
            caller.transport.abortConnection()
        return self._port.stopListening()
