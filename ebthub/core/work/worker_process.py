"""Worker processes, as the daemon sees them. They speak one line of JSON each way for a batch."""

import json
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.protocol import ProcessProtocol
from twisted.python.failure import Failure

from ebthub.basics.errors import HubError
from ebthub.core.node import Node
from ebthub.core.work.jobs import Job

Reply = dict[str, Any]


class Worker(ProcessProtocol):
    transport: Any

    def __init__(self, node: Node) -> None:
        self.jobs: list[Job] = []
        self.is_ready = False
        self.ended: Deferred[None] = Deferred()
        self._node = node
        self._buffer = b""
        self._killed_for = ""
        self._reply: Deferred[Reply] | None = None

    async def start(self, module: str) -> None:
        # -P: the folder that the daemon was started in is no place to import from.
        command = [sys.executable, "-P", "-m", module]
        # Sequoia makes errors in its normal course, and would trace the stack for each.
        environment = {**os.environ, "RUST_LIB_BACKTRACE": "0"}
        self._node.reactor.spawnProcess(self, command[0], command, environment, childFDs={0: "w", 1: "r", 2: 2})
        # A worker gets the settings that the daemon started with, whatever the file says by now.
        settings = self._node.settings.model_dump(mode="json")
        reply = await self._ask({"home": str(self._node.hub.home.path), "settings": settings})
        if "crash" in reply:
            raise HubError(reply["crash"])
        self.is_ready = True

    async def perform(self) -> Reply:
        """The reply has `crash` in it if a job raised, hung, or took the process down."""
        if self.ended.called:
            return {"retry": "its worker had just ended"}
        limit = self._node.settings.workers.timeout
        timer = self._node.reactor.callLater(limit, self.kill, f"it took more than workers.timeout ({limit:g} s)")
        try:
            return await self._ask(self.jobs)
        finally:
            if timer.active():
                timer.cancel()

    def dismiss(self) -> None:
        self.transport.closeStdin()

    def kill(self, reason: str) -> None:
        self._killed_for = reason
        if pid := self.transport.pid:
            # The whole group, for the gpg that it may be waiting on. A worker still starting has no group yet.
            for kill in (os.killpg, os.kill):
                with suppress(ProcessLookupError, PermissionError):
                    kill(pid, signal.SIGKILL)

    def outReceived(self, data: bytes) -> None:
        *lines, self._buffer = (self._buffer + data).split(b"\n")
        for line in lines:
            self._answer(json.loads(line))

    def processEnded(self, reason: Failure) -> None:
        self.is_ready = False
        how = getattr(reason.value, "signal", None)
        cause = f"its worker was ended by signal {how}" if how else "its worker ended"
        self.ended.callback(None)
        self._answer({"crash": self._killed_for or cause})

    def _ask(self, request: object) -> Deferred[Reply]:
        self._reply = Deferred()
        self.transport.write(json.dumps(request).encode() + b"\n")
        return self._reply

    def _answer(self, reply: Reply) -> None:
        waiting, self._reply = self._reply, None
        if waiting:
            waiting.callback(reply)
