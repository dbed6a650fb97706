"""Real traffic in real time, through spokes that watch their folders. Memory and open files must stay flat."""

import itertools
import statistics
import subprocess
import sys
import time
from collections import defaultdict, namedtuple
from contextlib import ExitStack, suppress

import psutil

from ebthub.sandbox.process import wait_for

_A_SECOND = 3
# The last quarter of the run may be so far above the second. The first quarter fills the caches.
_MORE_MEMORY, _MORE_FILES = 1.03, 2
_Use = namedtuple("_Use", "megabytes files seconds")


def _use(pid):
    """Of a process and its children."""
    parent, megabytes, files, seconds = psutil.Process(pid), 0, 0, 0
    for process in (parent, *parent.children()):
        with suppress(psutil.NoSuchProcess):
            megabytes, files = megabytes + process.memory_info().rss / 1e6, files + process.num_fds()
            seconds += sum(process.cpu_times()[:4])
    return _Use(megabytes, files, seconds)


def run(market, minutes):
    """Yields the faults."""
    pids, samples, before = (
        {local.id: local.daemon.process.pid for local in market.hubs},
        defaultdict(list),
        market.count,
    )
    with ExitStack() as stack:
        for party, spoke in market.spokes.items():
            command = [sys.executable, "-m", "ebthub", "spoke", "sync", "--watch", *spoke.config]
            watcher = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(watcher.terminate)
            pids[party] = watcher.pid
        pairs, began = itertools.cycle(itertools.permutations(market.spokes, 2)), time.monotonic()
        for second in range(int(60 * minutes)):
            for pair in itertools.islice(pairs, _A_SECOND):
                market.post(*pair)
            market.empty_inboxes()
            for name, pid in pids.items():
                samples[name].append(_use(pid))
            time.sleep(max(0, began + second + 1 - time.monotonic()))
        wait_for("the last documents", lambda: market.has_all_arrived(market.spokes), 300)
    print(f"{market.count - before:,} documents in {minutes:g} minutes. In each quarter:")
    for name, series in samples.items():
        quarters = [series[len(series) * place // 4 : len(series) * (place + 1) // 4] for place in range(4)]
        memory = [statistics.median(each.megabytes for each in part) for part in quarters]
        files = [statistics.median(each.files for each in part) for part in quarters]
        figures = {
            "median MB": memory,
            "median files": files,
            "processor s": [part[-1].seconds - part[0].seconds for part in quarters],
        }
        print(name, *(f"{label} " + " ".join(f"{n:.4g}" for n in row) for label, row in figures.items()), sep=" | ")
        if memory[3] > memory[1] * _MORE_MEMORY:
            yield f"the memory of {name} keeps growing"
        if files[3] > files[1] + _MORE_FILES:
            yield f"the open files of {name} keep growing"
