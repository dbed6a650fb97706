"""What stands between a hub and its data, on loopback: PostgreSQL, its standby, PgBouncer, and a cable to cut."""

import os
import select
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import psutil
import psycopg

from ebthub.sandbox.process import free_port, wait_for
from tests.support.postgres import Postgres


def url_at(*ports):
    return f"postgresql://postgres@{','.join(f'127.0.0.1:{port}' for port in ports)}/postgres"


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 5):
        return True
    return False


@contextmanager
def running(program, *arguments, port, log, **options):
    # Debian keeps servers where only root's path leads.
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    assert path, f"{program} is missing: run `make stalls`"
    with log.open("wb") as output:
        process = subprocess.Popen([path, *arguments], stdout=output, stderr=output, **options)
    try:
        wait_for(f"{program} to listen", lambda: process.poll() is not None or is_listening(port))
        assert process.poll() is None, log.read_text()
        yield
    finally:
        process.kill()
        process.wait()


class Server(Postgres):
    """One test's own, on a TCP port."""

    def __init__(self, folder, settings):
        super().__init__(folder)
        self.port, self.settings = free_port(), settings
        self.url, self.log = url_at(self.port), self.folder / "log"
        self._pid_file = self.folder / "data" / "postmaster.pid"

    def start(self):
        options = "".join(f" -c {name}={value}" for name, value in self.settings.items())
        self._run("pg_ctl", "start", "--wait", "--log", self.log, "-o", f"-h 127.0.0.1 -p {self.port} -k ''{options}")

    def stop(self):
        if self._pid_file.exists():
            super().stop()

    def follow(self, primary):
        shutil.rmtree(self.folder / "data")
        self._run("pg_basebackup", "--dbname", primary.url, "--write-recovery-conf", "--checkpoint=fast", "--no-sync")

    def catch_up(self, primary):
        position = primary.ask("SELECT pg_current_wal_flush_lsn()")
        wait_for("the standby", lambda: self.ask(f"SELECT pg_last_wal_replay_lsn() >= '{position}'"))

    def promote(self):
        self._run("pg_ctl", "promote", "--wait")

    def ask(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchone()[0] if cursor.description else None

    def processes(self):
        postmaster = psutil.Process(int(self._pid_file.read_text().split()[0]))
        return [postmaster, *postmaster.children()]

    @contextmanager
    def frozen(self):
        # The postmaster first, so that it starts no process that we have not seen.
        self.processes()[0].suspend()
        signal_all(processes := self.processes(), signal.SIGSTOP)
        try:
            yield
        finally:
            signal_all(processes, signal.SIGCONT)


@contextmanager
def pgbouncer(server):
    """In transaction mode, with fewer sessions than the hub has connections. Yields its URL."""
    port, settings = free_port(), server.folder / "pgbouncer.ini"
    settings.write_text(
        f"[databases]\npostgres = host=127.0.0.1 port={server.port} user=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
    )
    with running("pgbouncer", settings, port=port, log=server.folder / "pgbouncer.log", user=server.user):
        yield url_at(port)


class Relay:
    """A connection that was open during a cut stays open and silent for good, as when a firewall has forgotten it."""

    def __init__(self, target):
        self._target, self._is_cut, self._is_closed = target, False, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets, self._other_end = [self._listener], {}
        self._thread = threading.Thread(target=self._forward, daemon=True)
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_error):
        self._is_closed = True
        self._thread.join()
        for each in self._sockets:
            each.close()

    @contextmanager
    def cut(self):
        self._is_cut = True
        try:
            yield
        finally:
            self._is_cut = False

    def _forward(self):
        while not self._is_closed:
            ready = select.select([self._listener, *self._other_end], [], [], 0.1)[0]
            if self._is_cut:
                self._other_end.clear()
            for source in ready:
                if source is self._listener:
                    self._accept()
                elif source in self._other_end:
                    self._pass_on(source)

    def _accept(self):
        self._sockets.append(near := self._listener.accept()[0])
        if not self._is_cut:
            self._sockets.append(far := socket.create_connection(("127.0.0.1", self._target)))
            self._other_end |= {near: far, far: near}
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _pass_on(self, source):
        with suppress(OSError):
            if data := source.recv(65536):
                self._other_end[source].sendall(data)
                return
        target = self._other_end.pop(source)
        del self._other_end[target]
        source.close()
        target.close()
