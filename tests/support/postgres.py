"""A real PostgreSQL, as the system has it installed, on a Unix socket."""

import itertools
import os
import pwd
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

FINDER = Path(__file__).parents[2] / "scripts" / "postgres-programs"


class Postgres:
    def __init__(self, folder, options=""):
        self._options = options
        self.folder, self._numbers = Path(folder), itertools.count()
        found = subprocess.run([FINDER], capture_output=True, text=True)
        assert found.returncode == 0, "PostgreSQL's server is not installed: run make postgresql"
        self.programs, self.user = Path(found.stdout.strip()), None
        if os.geteuid() == 0:
            # PostgreSQL will not run as root.
            self.user = pwd.getpwnam("nobody").pw_uid
            os.chown(self.folder, self.user, -1)
        self._run("initdb", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C", "--no-sync")

    def start(self):
        self._run(
            "pg_ctl", "start", "--wait", "--log", self.folder / "log", "-o", f"-h '' -k {self.folder} {self._options}"
        )

    def stop(self):
        """As a crash would: with no checkpoint, and no goodbye to clients."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def logged(self):
        return (self.folder / "log").read_text()

    def new_database(self, template="template1"):
        name = f"hub{next(self._numbers)}"
        with psycopg.connect(host=self.folder, user="postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return f"postgresql://postgres@/{name}?host={self.folder}"

    def _run(self, program, *arguments):
        command = [self.programs / program, "-D", self.folder / "data", *arguments]
        done = subprocess.run(command, user=self.user, cwd=self.folder, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr


@contextmanager
def postgres_server(options=""):
    with tempfile.TemporaryDirectory(prefix="pg", dir="/tmp") as folder:
        server = Postgres(folder, options)
        server.start()
        try:
            yield server
        finally:
            server.stop()
