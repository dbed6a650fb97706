"""Daemons and workers that fork from a process which has loaded their code. Loading is most of the cost of a start.

A daemon is still a process of its own that runs `twistd`, and its workers are still its children.
"""

import importlib
import multiprocessing
import os
import socket
import subprocess
import sys
from pathlib import Path

from twisted.internet.process import Process

from ebthub import worker
from ebthub.sandbox.process import Twistd, twistd_command

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])
# An unknown variable gets a daemon a fresh interpreter, since the variable may change what the daemon loads.
UNFORKED = {"UNFORKED": "1"}


class Forked:
    """The part of Popen that `Twistd` uses."""

    def __init__(self, home, log, environment):
        self._process = _CONTEXT.Process(target=_serve, args=(home, log, {**os.environ, **environment}))
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("twistd", timeout)
        return self.poll()


def _serve(home, log, environment):
    from twisted.scripts import twistd

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(home)
    with log.open("ab") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    if is_sabotaged := "SABOTAGE" in environment:
        importlib.import_module("tests.support.sabotage.sitecustomize")
    _keep_spare_workers(16 if is_sabotaged else 5)
    sys.orig_argv = command = twistd_command(home)
    sys.argv = ["twistd", *command[command.index("-n") :]]
    twistd.run()


def _keep_spare_workers(count):
    """They fork now, while the daemon has no thread and no connection. Any further worker starts in the usual way."""
    spares, usual = [_spare_worker() for _ in range(count)], Process._fork

    def use_a_spare(process, *arguments, fdmap):
        if not spares:
            return usual(process, *arguments, fdmap=fdmap)
        process.pid, line = spares.pop(0)
        with line:
            return socket.send_fds(line, [b"."], [fdmap[0], fdmap[1]])

    Process._fork = use_a_spare


def _spare_worker():
    ours, theirs = socket.socketpair()
    if pid := os.fork():
        theirs.close()
        return pid, ours
    try:
        # Otherwise the spare would keep open what tells others that the daemon has ended.
        os.closerange(3, theirs.fileno())
        os.closerange(theirs.fileno() + 1, 1024)
        # Those who look for workers to kill go by the name.
        (name := Path("/proc/self/comm")).write_text("spare")
        if pipes := socket.recv_fds(theirs, 1, 2)[1]:
            name.write_text("python")
            sys.stdin = os.fdopen(pipes[0])
            os.dup2(pipes[1], 1)
            worker.main()
    finally:
        os._exit(0)


def fork_daemons(patch):
    spawn = Twistd.spawn

    def fork_or_spawn(home, log, environment):
        # A forked daemon loads the sabotage itself, so it can do without the PYTHONPATH that comes with it.
        known = ("EBTHUB_", "SABOTAGE", "PYTHON") if "SABOTAGE" in environment else ("EBTHUB_",)
        return (Forked if all(name.startswith(known) for name in environment) else spawn)(home, log, environment)

    patch.setattr(Twistd, "spawn", staticmethod(fork_or_spawn))
