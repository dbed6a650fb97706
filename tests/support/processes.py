import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ebthub.core.hub import Hub
from ebthub.sandbox.hubs import LocalHub
from ebthub.sandbox.process import free_port


def family_of(local):
    """A hub's daemon, its workers, and the gpg-agents that have made themselves orphans."""
    daemon = local.daemon.process.pid
    found = []
    for process in psutil.process_iter(["name", "cmdline", "ppid"]):
        with suppress(psutil.Error):
            agent = process.info["name"] == "gpg-agent" and _serves(process, local)
            if agent or daemon in (process.pid, process.info["ppid"]):
                found.append(process)
    return found


def _serves(agent, local):
    return any(Path(word).resolve().is_relative_to(local.home) for word in agent.info["cmdline"] or ())


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def second_node(box, local):
    home = shutil.copytree(local.home, box.folder / "second", ignore=shutil.ignore_patterns("run"))
    settings, port = home / "ebthub.toml", local.hub.settings.listen.port
    settings.write_text(settings.read_text().replace(f"port = {port}", f"port = {free_port()}"))
    node = LocalHub(box.closing.enter_context(Hub.open(home)))
    box.closing.callback(node.stop)
    return node


@contextmanager
def busy_programs(count):
    programs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for program in programs:
            program.kill()
            program.wait()


def sabotaged(local):
    """The environment for a daemon that obeys sabotage/sitecustomize.py, and the file for its orders."""
    order = local.home.with_suffix(".order")
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent / "sabotage"), os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path, "SABOTAGE": str(order)}, order
