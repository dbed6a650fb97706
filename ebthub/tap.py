"""`twistd ebthub`: wires the daemon's services together."""

import os
import resource
import signal
import socket
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from twisted.application.internet import TimerService
from twisted.application.service import MultiService
from twisted.internet.defer import Deferred
from twisted.logger import Logger
from twisted.python import usage

from ebthub.archive import retention
from ebthub.basics import heap
from ebthub.basics.errors import HubError
from ebthub.config import MB
from ebthub.core import audit
from ebthub.core.alerts import smtp
from ebthub.core.alerts.mailer import Mailer
from ebthub.core.custody import restores
from ebthub.core.hub import Hub
from ebthub.core.node import Node, in_background
from ebthub.core.work import housekeeping
from ebthub.core.work.clock_steps import SteadyClock
from ebthub.core.work.dispatcher import Dispatcher
from ebthub.core.work.scheduler import Scheduler
from ebthub.homes.vault.handover import Taker
from ebthub.mailbox.login import Login
from ebthub.mailbox.site import MailboxSite
from ebthub.monitor import availability, watch
from ebthub.monitor.clock import ClockCheck
from ebthub.plugin import market
from ebthub.store.database import DAEMONS_PATIENCE
from ebthub.web.listener import Listener, bind
from ebthub.web.tls import ServerCertificate

_LONGEST_STOP = 12

log = Logger()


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
        _allow_open_files(3 * settings.limits.connections + settings.limits.waiting + 256)
        hub.home.sweep()
        hub.database.end_frozen_transactions()
        # Before any upload, so that a database that has gone back gives no number twice.
        restores.watch(hub)
        hub.database.patience = DAEMONS_PATIENCE
        smtp.trust(hub)
        smtp.password(hub)
        smtp.token_files(hub)
        files = home / settings.listen.certificate, home / settings.listen.private_key
        certificate = ServerCertificate(*files, old_tls=settings.listen.old_tls)
        bound = bind("listen", settings.listen.host, settings.listen.port)
        # No two living nodes can have this name, and a node that restarts gets its own again.
        self.node = node = Node(hub, reactor, f"{socket.gethostname()}/{settings.listen.host}:{bound.getsockname()[1]}")
        node.certificate_end = certificate.end

        login = Login(node)
        markets = market.every()
        site = MailboxSite((address for each in markets for address in each.addresses(node, login)), hub.now)
        tasks: list[Callable[..., Any]] = [
            partial(housekeeping.tasks, market.routers()),
            watch.tasks,
            retention.tasks,
            *(each.tasks for each in markets),
        ]
        with_state = (Mailer(node), ClockCheck(node), Taker(node))
        for service in (
            Dispatcher(node, "ebthub.worker"),
            Scheduler(node, [*(partial(source, node) for source in tasks), *(each.tasks for each in with_state)]),
            # Not a scheduled task, because claiming one could have to wait for the frozen node.
            TimerService(1, self._end_frozen_transactions),
            Listener(reactor, bound, site, settings.limits, certificate),
            *(service for each in markets for service in each.services(node, login)),
        ):
            service.setServiceParent(self)
        if (console := settings.console).port is not None:
            # Imported here, so that a hub without a console starts sooner.
            from ebthub.console.site import Console

            # Nothing posted to it is larger than a key.
            limits = settings.limits.model_copy(update={"document_size": 2 * MB})
            secure = certificate if console.uses_tls else None
            Listener(
                reactor, bind("console", console.host, console.port), Console(node), limits, secure
            ).setServiceParent(self)
        # twistd may yet fork, and a database connection must not cross a fork.
        hub.close()

    def _end_frozen_transactions(self) -> Deferred[None]:
        return in_background(
            "looking for frozen nodes", self.node.wait_on(self.node.hub.database.end_frozen_transactions)
        )

    def startService(self) -> None:
        # As from logrotate, or a terminal that closes. There is nothing to reload.
        signal.signal(signal.SIGHUP, lambda *_: self.node.reactor.callFromThread(log.info, "SIGHUP is ignored"))
        in_background("opening the database", self.node.store(self.node.hub.database.fill_pool))
        super().startService()

    def stopService(self) -> Deferred[None]:
        # For a thread that hangs on a disk, which Python would wait for. Nothing is lost: it is as a kill.
        last_resort = threading.Timer(_LONGEST_STOP + 10, os._exit, [1])
        last_resort.daemon = True
        last_resort.start()
        stopping = in_background("stopping", self._stop(super().stopService()))
        self.node.reactor.callLater(_LONGEST_STOP, stopping.cancel)
        return stopping

    async def _stop(self, services: Deferred[Any]) -> None:
        try:
            await services
            await self.node.write(availability.beat, self.node.name, stopping=True)
            await self.node.store(partial(audit.chain_all, self.node.hub))
        finally:
            self.node.close()


def _allow_open_files(needed: int) -> None:
    """A shell's usual limit of 1,024 is less than the connections and the waiting requests together."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))
    if 0 <= hard < needed:
        log.warn("This process may open only {hard} files, and its limits need {needed}", hard=hard, needed=needed)


def makeService(options: Options) -> Daemon:
    from twisted.internet import reactor

    heap.keep_level()
    # Twisted's timers go by the wall clock, and would all stand still after a step back.
    reactor.seconds = SteadyClock()  # type: ignore[method-assign,misc]
    try:
        return Daemon(Hub.open(Path(options["home"])), reactor)
    except HubError as error:
        raise SystemExit(f"ebthub: {error}") from None
