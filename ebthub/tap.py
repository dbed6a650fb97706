"""`twistd ebthub`: wires the daemon's services together."""

import gc
import os
import socket
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from twisted.application.service import MultiService
from twisted.internet.defer import Deferred
from twisted.python import usage

from ebthub import rgma
from ebthub.config import MB
from ebthub.console.site import Console
from ebthub.core import chores, smtp
from ebthub.core.dispatcher import Dispatcher
from ebthub.core.hub import Hub
from ebthub.core.node import Node, in_background
from ebthub.core.scheduler import Scheduler
from ebthub.ebt import peers
from ebthub.ebt.door import OntarioDoor
from ebthub.errors import HubError
from ebthub.isone import submitting
from ebthub.isone.door import IsoneDoor
from ebthub.mailbox.login import Login
from ebthub.mailbox.site import Handler, MailboxSite
from ebthub.monitor import availability, watch
from ebthub.naesb import sending as naesb_sending
from ebthub.naesb.door import NaesbDoor
from ebthub.naesb.inbound import Inbound
from ebthub.rgma import folders, report
from ebthub.rgma import sending as rgma_sending
from ebthub.rgma.door import GatewayDoor
from ebthub.web.listener import Listener, bind
from ebthub.web.tls import ServerCertificate

_TASKS = (
    chores.tasks,
    peers.tasks,
    watch.tasks,
    naesb_sending.tasks,
    rgma_sending.tasks,
    folders.tasks,
    report.tasks,
    submitting.tasks,
)


class Options(usage.Options):
    optParameters: ClassVar = [["home", None, None, "The hub's folder (or set EBTHUB_HOME)."]]

    def postOptions(self) -> None:
        self["home"] = self["home"] or os.environ.get("EBTHUB_HOME")
        if not self["home"]:
            raise usage.UsageError("--home is needed; `ebthub init` makes one")


class Daemon(MultiService):
    def __init__(self, hub: Hub, reactor: Any) -> None:
        super().__init__()
        settings, home = hub.settings, hub.home.path
        hub.home.sweep()
        smtp.trust(hub)
        smtp.password(hub)
        certificate = ServerCertificate(home / settings.listen.certificate, home / settings.listen.private_key)
        bound = bind("listen", settings.listen.host, settings.listen.port)
        # No two living nodes can have this name, and a node that restarts gets its own again.
        self.node = node = Node(hub, reactor, f"{socket.gethostname()}/{settings.listen.host}:{bound.getsockname()[1]}")

        login = Login(node)
        inbound = Inbound(node, login)
        doors: dict[str, Handler] = {
            "/naesb/inbound": inbound,
            "/naesb/mailbox": NaesbDoor(node, login),
            rgma.PATH: GatewayDoor(node, login),
            "/isone/mailbox": IsoneDoor(node, login),
        }
        if settings.listen.path in doors:
            raise HubError(f"listen.path: {settings.listen.path} is another market's address")
        site = MailboxSite(
            {settings.listen.path: OntarioDoor(node, login), **doors}, {"/naesb/inbound": inbound.form}, hub.now
        )
        for service in (
            Dispatcher(node, "ebthub.worker"),
            Scheduler(node, [partial(source, node) for source in _TASKS]),
            Listener(reactor, bound, site, settings.limits, certificate),
        ):
            service.setServiceParent(self)
        if (console := settings.console).port is not None:
            # Nothing posted to it is larger than a key.
            limits = settings.limits.model_copy(update={"document_size": 2 * MB})
            secure = certificate if console.uses_tls else None
            Listener(
                reactor, bind("console", console.host, console.port), Console(node), limits, secure
            ).setServiceParent(self)
        if (sftp := settings.sftp).port is not None:
            # Conch is slow to load, and installs a reactor.
            from ebthub.rgma.sftp import SftpListener

            SftpListener(node, login, bind("sftp", sftp.host, sftp.port)).setServiceParent(self)
        # twistd may yet fork, and a database connection must not cross a fork.
        hub.close()
        gc.freeze()

    def stopService(self) -> Deferred[None]:
        return in_background("stopping", self._stop(super().stopService()))

    async def _stop(self, services: Deferred[Any]) -> None:
        try:
            await services
            await self.node.change(availability.beat, self.node.name, stopping=True)
        finally:
            self.node.close()


def makeService(options: Options) -> Daemon:
    from twisted.internet import reactor

    try:
        return Daemon(Hub.open(Path(options["home"])), reactor)
    except HubError as error:
        raise SystemExit(f"ebthub: {error}") from None
