"""A hub as its operator has it: a home, commands, and a daemon that is started again whenever it dies."""

import itertools
import json
import shutil
import threading
from contextlib import suppress

import psutil
from click.testing import CliRunner

from ebthub.cli import main
from ebthub.client import HubError
from ebthub.sandbox.process import Twistd
from tests.support.forked import UNFORKED
from tests.support.processes import sabotaged


class Site:
    def __init__(self, local, new_database=None):
        self.local, self.id, self.home, self.new_database = local, local.id, local.home, new_database
        self.environment, self.order = sabotaged(local)
        # Without cached bytecode, compiling would be much of the cost of each kill.
        self.environment["PYTHONDONTWRITEBYTECODE"] = ""
        self.certificate = shutil.copy(local.certificate, local.home.with_suffix(".pem"))
        self.key_file = local.home.with_suffix(".gpg")
        self.key_file.write_bytes(b"".join(key.material for key in local.public_keys()))
        # Whoever has it may stop and start the daemon.
        self.turn = threading.Lock()
        self.restores, self._launches = 0, itertools.count(1)

    def run(self, *words, codes=(0,)):
        """In this process, to save a start; so from one thread only."""
        result = CliRunner().invoke(main, [*map(str, words), "--home", str(self.home)], catch_exceptions=False)
        if result.exit_code not in codes:
            raise HubError(f"{self.id}: ebthub {' '.join(map(str, words))}: {result.output.strip()}")
        return result.stdout

    def ask(self, *words, **options):
        return json.loads(self.run(*words, "--json", **options))

    def launch(self):
        """One start in eight loads everything afresh, so that some workers are killed as they load."""
        afresh = {} if next(self._launches) % 8 else UNFORKED
        self.local.daemon = Twistd(self.home, self.local.log, self.environment | afresh)
        return self.local.daemon

    def revive(self):
        if self.local.daemon is None or self.local.daemon.process.poll() is not None:
            self.launch().await_listening()

    def workers(self):
        with suppress(psutil.NoSuchProcess):
            return [each for each in self.processes()[1:] if "python" in each.name() and each.status() != "zombie"]
        return []

    def processes(self):
        daemon = psutil.Process(self.local.daemon.process.pid)
        return [daemon, *daemon.children()]

    def back_up(self):
        file = self.local.home.with_suffix(".backup")
        file.unlink(missing_ok=True)
        self.run("backup", file)
        return file

    def lose_machine(self):
        workers = self.workers()
        self.local.daemon.kill()
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        shutil.rmtree(self.home, ignore_errors=True)

    def restore(self, file):
        self.restores += 1
        self.home = self.local.home.with_name(f"{self.id}-{self.restores}")
        self.run("restore", file, *(["--database-url", self.new_database()] if self.new_database else []))
