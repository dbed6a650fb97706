"""The SSH listener. It offers the SFTP subsystem and nothing else: no shell, no command, no forwarding."""

import socket
from typing import Any

from twisted.application.service import Service
from twisted.conch.avatar import ConchUser
from twisted.conch.checkers import InMemorySSHKeyDB, SSHPublicKeyChecker
from twisted.conch.interfaces import IConchUser
from twisted.conch.ssh import channel, common, connection, factory, filetransfer, keys, transport, userauth
from twisted.cred import credentials
from twisted.cred.error import UnauthorizedLogin
from twisted.internet.defer import Deferred
from twisted.logger import Logger
from twisted.protocols.policies import TimeoutMixin

from ebthub.config import MB
from ebthub.core import parties
from ebthub.core.node import Node
from ebthub.core.parties import Role
from ebthub.errors import HubError, describe
from ebthub.mailbox.login import Login
from ebthub.rgma import ssh_keys
from ebthub.rgma.sftp_files import HostFiles
from ebthub.text import one_line
from ebthub.web.listener import url_of

_MOST_CHANNELS = 4
_MOST_HANDLES = 64
_SIGNATURES = b"ssh-ed25519,ecdsa-sha2-nistp256,ecdsa-sha2-nistp384,ecdsa-sha2-nistp521,rsa-sha2-512,rsa-sha2-256"

log = Logger()
# Conch logs every packet, with the caller's own words in it.
_SILENT = Logger(observer=lambda _event: None)  # type: ignore[arg-type]


class _Subsystem(filetransfer.FileTransferServer):
    _log = _SILENT

    def __init__(self, files: HostFiles) -> None:
        filetransfer.FileTransferBase.__init__(self)
        self.client: Any = files
        self.openFiles, self.openDirs = {}, {}

    @property
    def is_overrun(self) -> bool:
        return len(self.buf) > MB or len(self.openFiles) + len(self.openDirs) > _MOST_HANDLES

    def _ebStatus(self, reason: Any, requestId: bytes, msg: bytes = b"request failed") -> None:
        if not reason.check(filetransfer.SFTPError, EOFError):
            log.warn("An SFTP request failed: {cause}", cause=describe(reason.value))
        if reason.check(HubError):
            msg = str(reason.value).encode()
        super()._ebStatus(reason, requestId, msg)


class _Session(channel.SSHChannel):
    name = b"session"
    _log = _SILENT
    avatar: Any
    conn: Any
    _subsystem: _Subsystem | None = None

    def request_subsystem(self, data: bytes) -> bool:
        if common.getNS(data)[0] != b"sftp" or self._subsystem:
            return False
        self._subsystem = _Subsystem(HostFiles(self.avatar.node, self.avatar.host_id))
        this: Any = self
        self._subsystem.makeConnection(this)
        return True

    def dataReceived(self, data: bytes) -> None:
        if self._subsystem:
            self._subsystem.dataReceived(data)
            if self._subsystem.is_overrun or len(self.buf) > 32 * MB:
                self.conn.transport.transport.abortConnection()

    def eofReceived(self) -> None:
        self.conn.sendRequest(self, b"exit-status", bytes(4))
        self.loseConnection()

    def closed(self) -> None:
        # Not through Conch, which would close each open file, as though the host had finished it.
        if self._subsystem:
            self._subsystem.client.end()


class _Host(ConchUser):
    _log = _SILENT

    def __init__(self, node: Node, host_id: str) -> None:
        super().__init__()
        self.node, self.host_id = node, host_id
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
    is_vouched = False

    def connectionMade(self) -> None:
        self.address = str(self.transport.getPeer().host)
        self.supportedKeyExchanges = [each for each in self.supportedKeyExchanges if not each.endswith(b"sha1")]
        self.setTimeout(self.factory.node.settings.limits.idle_timeout)
        super().connectionMade()
        self.factory.admit(self)

    def dataReceived(self, data: bytes) -> None:
        self.resetTimeout()
        super().dataReceived(data)

    def sendExtInfo(self, _extensions: object) -> None:
        # Conch would name only our own key's algorithm, and OpenSSH would then not offer an RSA key.
        super().sendExtInfo([(b"server-sig-algs", _SIGNATURES)])

    def timeoutConnection(self) -> None:
        self.transport.abortConnection()

    def connectionLost(self, reason: Any = None) -> None:
        self.setTimeout(None)
        self.factory.callers.remove(self)
        super().connectionLost(reason)

    def vouch(self) -> None:
        self.is_vouched = True

    def login(self, given: Any, *_further: object) -> Deferred[Any]:
        return Deferred.fromCoroutine(self._log_in(given))

    async def _log_in(self, given: Any) -> tuple[Any, _Host, Any]:
        node, name = self.factory.node, one_line(given.username.decode(errors="replace"))
        host = await node.read(parties.with_user, Role.HOST, name)
        if credentials.ISSHPrivateKey.providedBy(given):
            held = [keys.Key.fromString(line) for line in (host.options.get("ssh_keys", ()) if host else ())]
            known: Any = InMemorySSHKeyDB({given.username: held})
            await SSHPublicKeyChecker(known).requestAvatarId(given)
            self.vouch()
        elif not await self.factory.login.check(self, name, host, given.password.decode(errors="replace")):
            raise UnauthorizedLogin
        log.info("SFTP login from {address} as {party}", address=self.address, party=host.id)
        return IConchUser, _Host(node, host.id), lambda: None


class _Factory(factory.SSHFactory):
    _log = _SILENT
    noisy = False
    protocol = _Caller
    services = {b"ssh-userauth": _Authentication, b"ssh-connection": _Channels}  # noqa: RUF012

    def __init__(self, node: Node, login: Login) -> None:
        self.node, self.login, self.portal = node, login, self
        self.callers: list[_Caller] = []
        key = keys.Key.fromString(ssh_keys.own(node.hub.home))
        self.privateKeys, self.publicKeys = {key.sshType(): key}, {key.sshType(): key.public()}

    def listCredentialsInterfaces(self) -> list[Any]:
        return [credentials.ISSHPrivateKey, credentials.IUsernamePassword]

    def admit(self, newcomer: _Caller) -> None:
        self.callers.append(newcomer)
        staying = [each for each in self.callers if not each.transport.disconnecting]
        if len(staying) > self.node.settings.limits.connections:
            # Refusing the newcomer would let idle connections shut every host out.
            next(each for each in staying if not each.is_vouched).transport.loseConnection()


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

    def stopService(self) -> Any:
        super().stopService()
        for caller in self._factory.callers:
            caller.transport.abortConnection()
        return self._port.stopListening()
