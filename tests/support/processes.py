import os
from contextlib import suppress
from pathlib import Path

import psutil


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


def sabotaged(local):
    """The environment for a daemon that obeys sabotage/sitecustomize.py, and the file for its orders."""
    order = local.home.with_suffix(".order")
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent / "sabotage"), os.environ.get("PYTHONPATH")]))
    return {"PYTHONPATH": path, "SABOTAGE": str(order)}, order
