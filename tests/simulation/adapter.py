"""All that the simulation knows of the hub's insides. The other modules see a hub only through `Site`.

The core, the Ontario market, the endpoints' handlers, the peer tasks, the rules for keys and the databases are real.
The stand-ins are for cryptography (see `sealing`), HTTP and logins, threads and worker processes, and a backup's zip
file, of which only the database is kept.
"""

import io
import itertools
import json
import sqlite3
import threading
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

from sqlalchemy import bindparam, func, select
from twisted.internet.defer import Deferred, maybeDeferred, succeed
from twisted.internet.task import Clock
from twisted.logger import LogLevel, formatEvent, globalLogPublisher

from ebthub import config
from ebthub.archive import retention, trace
from ebthub.basics.errors import HubError
from ebthub.client import resending
from ebthub.core import audit
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import Kind
from ebthub.core.custody import messages, order, recalls, requeue, restores, workspace
from ebthub.core.hub import Hub, Tx
from ebthub.core.node import Node
from ebthub.core.parties import hub_keys, parties, party_keys, passwords, registration, roster
from ebthub.core.parties.parties import Role
from ebthub.core.work import batches, clock_steps, housekeeping, jobs, one_job, timetable
from ebthub.mailbox import answers, replies
from ebthub.mailbox.endpoint import Call
from ebthub.mailbox.remote import Refused, Withdrawn
from ebthub.mailbox.replies import Entry
from ebthub.markets import ontario
from ebthub.markets.ontario.catalogue import Catalogue
from ebthub.markets.ontario.endpoint import OntarioEndpoint
from ebthub.markets.ontario.peers import polling, polls
from ebthub.markets.ontario.peers.catching_up import PeersEndpoint
from ebthub.markets.ontario.processing import Processing
from ebthub.markets.ontario.tables import pulls
from ebthub.monitor import availability
from ebthub.pgp import faults, findings, keyring, validity
from ebthub.pgp.keys import SecretKey
from ebthub.plugin.market import routers
from ebthub.store import migrations, tables
from ebthub.store.home import Home
from ebthub.store.vault import Vault
from ebthub.web.caller import NoAnswer
from ebthub.web.messages import Refusal
from tests.simulation import sealing
from tests.support.keys import Written

_NODE = "node"
_OPERATOR = "operator"
# The others send mail, or tidy up.
_CHORES = ("review", "deadlines")
_own, _about = tables.messages.c, tables.messages.alias()
# A repeat of a rejected document is rejected for the same cause.
_IS_REJECTED_AGAIN = (_about.c.id == _own.about_id) & (_about.c.state == "rejected") & (_own.state == "repeated")
_SETTLED = (
    select(*_own["doc_id", "party_id", "reference"])
    .add_columns(*(func.coalesce(_about.c[name], _own[name]).label(name) for name in ("state", "cause")))
    .outerjoin(_about, _IS_REJECTED_AGAIN)
    .where(_own.state.in_(["delivered", "rejected", "repeated"]))
    .order_by(_own.id)
)

# Each fix that can be taken out: where it lives, and what is put in its place.
FIXES = {
    "order": (
        order,
        "_PUBLISH",
        order.update(order.deliveries)
        .where(order._IS_QUEUED, bindparam("first") < bindparam("now"))
        .values(state="waiting")
        .returning(order.deliveries.c.party_id),
    ),
    "ages": (replies, "Entry", lambda *fields: Entry(*fields[:-1])),
    "recall": (recalls, "misrouted", lambda *_: None),
    "repeat": (recalls, "after_repeat", lambda *_: None),
    "catch-up": (polling.Peer, "_catch_up", lambda *_: succeed(None)),
    "roster-check": (roster, "require", lambda *_: None),
    "keys-on-arrival": (party_keys, "as_they_were", lambda tx, party_id, _message: party_keys.of(tx, party_id)),
    "reseal": (recalls, "stale", lambda *_: None),
    "resend": (resending, "lost", lambda *_: []),
    "prune-only-what-is-over": (retention, "_is_awaited", lambda *_: False),
}


class Declined(Exception):
    """The hub said no, to a party or to its operator."""


class Broke(Exception):
    """The hub logged an error that it had not foreseen."""


class Seen(NamedTuple):
    """One journey, as `ebthub trace` shows it."""

    doc_ids: list
    party: str
    state: str
    fate: str
    standing: str
    cause: str
    # Those who have collected the document from this hub, each with the doc_id that it had.
    collected: list


@contextmanager
def sites(folder, names, without=None, databases=None):
    """Empty hubs, by name. `databases` has a URL for each, unless they are on SQLite."""
    errors = []

    def observe(event):
        if event["log_level"] in (LogLevel.error, LogLevel.critical):
            errors.append(formatEvent(event))

    with ExitStack() as stack:
        stack.enter_context(patch.object(passwords, "hashed", str))
        stack.enter_context(patch.object(workspace, "private_keyring", lambda hub: nullcontext(_Keyring(hub))))
        if without:
            stack.enter_context(patch.object(*FIXES[without]))
        globalLogPublisher.addObserver(observe)
        stack.callback(globalLogPublisher.removeObserver, observe)
        markets = {ontario.MARKET: one_job.Rules(Processing(Catalogue(folder)), routers()[ontario.MARKET])}
        made = {}
        for name in names:
            made[name] = stack.enter_context(
                closing(Site(name, folder / name, markets, made, errors, (databases or {}).get(name)))
            )
        yield made


@cache
def _lasting_until(end):
    return Written.usual(1_000_000_000, end).public


def _public(name, end=None, revoked=False):
    return replace(_lasting_until(end), fingerprint=name, revoked=revoked)


class _Keyring:
    def __init__(self, hub):
        self._own, self._hub = set(), hub

    def file(self, content=b""):
        return io.BytesIO(content)

    def hold(self, keys):
        self._own |= {key.public.fingerprint for key in keys}

    def holds(self, fingerprint):
        return fingerprint in self._own

    def _decrypt(self, sealed):
        sealed.seek(0)
        envelope = sealing.read(sealed.read())
        if self._own.isdisjoint(envelope.readers):
            raise faults.WrongRecipient("it is encrypted for a key that is not ours")
        return envelope

    def open(self, sealed, sender, _limit):
        envelope = self._decrypt(sealed)
        key = next((key for key in sender.keys if key.fingerprint == envelope.signer), None)
        if key is None:
            raise faults.NotVerified("it is signed with a key that is not registered for the sender")
        at = sender.moment or self._hub.now()
        findings.signing_part(key, validity.parts(key.material, at)[0].key_id, at, at)
        return keyring.Opened(io.BytesIO(envelope.content), envelope.signer)

    def unseal(self, sealed, _limit):
        return keyring.Unsealed(io.BytesIO(), io.BytesIO(self._decrypt(sealed).content), "")

    def seal(self, content, recipient, signer, now, *, armoured=False):
        readers = [key.fingerprint for key in keyring.encrypting_parts(recipient, now)]
        content.seek(0)
        return io.BytesIO(sealing.seal(content.read(), signer, [*readers, signer]))

    def sign_line(self, _line, signer):
        return signer.encode()

    def verify_line(self, _line, signature, sender):
        if signature.decode() not in {key.fingerprint for key in sender.keys}:
            raise faults.NotVerified("it is signed with a key that is not registered for the sender")


class _InlineNode(Node):
    def _offload(self, _launch, work):
        return maybeDeferred(work)


class _Killed(BaseException):
    pass


class _Worker(threading.Thread):
    """Jobs in hand. It runs only while the story waits for it, and stops short of a transaction."""

    def __init__(self, batch, perform):
        super().__init__(daemon=True)
        self.batch, self._perform = batch, perform
        self.is_done = self.is_writing = self._is_killed = False
        self._error = self._stop_at = None
        self._go, self._stopped = threading.Semaphore(0), threading.Semaphore(0)

    def advance(self, stop_at=None):
        """`stop_at` is "read" for its next transaction of any kind, "write" for its next commit, or None."""
        if stop_at is None and self.ident is None:
            self.is_done = True
            self._perform(self.batch)
            return
        self._stop_at = stop_at
        self._go.release() if self.ident else self.start()
        self._stopped.acquire()
        if self._error:
            raise self._error

    def kill(self):
        self._is_killed = True
        if self.ident and not self.is_done:
            self.advance()

    def run(self):
        try:
            self._perform(self.batch)
        except _Killed:
            pass
        except Exception as error:
            self._error = error
        self.is_done = True
        self._stopped.release()

    def before(self, transaction):
        if not self.is_writing and self._stop_at in ("read", transaction):
            self._stopped.release()
            self._go.acquire()
            if self._is_killed:
                raise _Killed


class _PausingHub(Hub):
    version = 0

    def read(self):
        if isinstance(worker := threading.current_thread(), _Worker):
            worker.before("read")
        return super().read()

    @contextmanager
    def change(self, *arguments, **options):
        if isinstance(worker := threading.current_thread(), _Worker):
            worker.before("write")
        else:
            worker = SimpleNamespace()
        worker.is_writing = True
        try:
            with super().change(*arguments, **options) as tx:
                yield tx
        finally:
            worker.is_writing = False
            self.version += 1


class _Line(nullcontext):
    """In place of the connection to a peer. After so many requests it drops, in the manner of `Site.download`."""

    def __init__(self, caller, callee, drop=None, after=0):
        super().__init__(self)
        self._caller, self._callee, self._drop, self._left = caller, callee, drop, after

    def _next_drop(self):
        self._left -= 1
        if self._drop and self._left < -1:
            raise NoAnswer("the connection broke")
        return self._drop if self._left < 0 else None

    async def ask(self, request_type, **fields):
        drop = self._next_drop()
        body = self._call(self._callee.ask, request_type, **fields)
        if drop:
            raise NoAnswer("the connection broke")
        return body

    async def ask_own(self, request_type, **given):
        if request_type == "Keys":
            raise Refused(404, "these hubs' operators exchange their keys by hand")
        return self._call(self._callee.ask_own, request_type, **given)

    async def download(self, doc_id, file):
        if (sealed := self._call(self._callee.download, doc_id, self._next_drop())) is None:
            raise NoAnswer("the connection broke")
        file.write(sealed)

    def _call(self, request, *arguments, **fields):
        try:
            return request(self._caller, *arguments, **fields)
        except Declined as declined:
            status, cause = declined.args
            refused = Withdrawn if replies.NO_SUCH_DOCUMENT in cause else Refused
            raise (NoAnswer(cause) if status == 503 else refused(status, cause)) from None


def _put_back(tx, copy):
    # This turns off the triggers, and with them the checks of foreign keys.
    tx.connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
    for table, rows in copy.items():
        tx.execute(table.delete())
        tx.execute_many(table.insert(), rows)


class Site:
    def __init__(self, name, path, markets, network, errors, database):
        self.name, self.time = name, 0.0
        # Told of each download that was sent whole: the party, the sealed bytes, and how the connection broke.
        self.on_download = None
        self._markets, self._network, self._errors = markets, network, errors
        home = Home(path)
        home.run.mkdir(parents=True)
        Vault.create(home.vault_key_file)
        values = {"hub": {"id": name}, "storage": {"min_free": 1}, "database": {"url": database} if database else {}}
        self._hub = _PausingHub(home, config.validated(config.model(), values, "settings"), lambda: self.time)
        migrations.upgrade(self._hub.database)
        self._file = None if database else sqlite3.connect(self._hub.database.file)
        self._node = _InlineNode(self._hub, Clock(), _NODE)
        self._endpoint = OntarioEndpoint(self._node, None)
        self._handlers = {
            kind.name: kind.handle for kind in (*self._endpoint.types, *PeersEndpoint(self._node, None).types)
        }
        self._keyring = _Keyring(self._hub)
        self._in_hand = []
        self._traced, self._judged = {}, (None, set())

    def close(self):
        self._kill_workers()
        if self._file:
            self._file.close()
        self._node.close()

    def _read(self, query, *arguments):
        with self._hub.read() as tx:
            return query(tx, *arguments)

    def _change(self, step, *arguments, **options):
        with self._hub.change() as tx:
            return step(tx, *arguments, **options)

    def _await(self, coroutine):
        results = []
        Deferred.fromCoroutine(coroutine).addBoth(results.append)
        if errors := self._errors[:]:
            self._errors.clear()
            raise Broke(errors[0])
        (result,) = results
        return result.raiseException() if hasattr(result, "raiseException") else result

    # What a party can do.

    def _handle(self, party_id, request_type, fields, content=b""):
        if (party := self._read(parties.find, party_id)) is None:
            raise Declined(403, "The login was not accepted.")
        form = SimpleNamespace(fields=fields, file=io.BytesIO(content), size=len(content))
        request = SimpleNamespace(headers={"content-length": len(content)})
        try:
            return self._await(self._handlers[request_type](Call(request, form, party)))
        except Refusal as refusal:
            raise Declined(refusal.status, str(refusal)) from None

    def ask(self, party, request_type, **fields):
        return answers.response(200, request_type, self.time, self._handle(party, request_type, fields))

    def ask_own(self, party, request_type, **given):
        return json.loads(self._handle(party, request_type, {}, json.dumps(given).encode()).body)

    def marks(self, party):
        return replies.marks(self.ask(party, "Directory"))

    def upload(self, party, sealed, fields):
        return self._handle(party, "Upload", fields, sealed).get("doc_id")

    def directory(self, party):
        """As a spoke asks for it: with what it has yet to acknowledge."""
        entries, _ = replies.directory(self.ask(party, "Directory", include="downloaded"))
        return [(entry.doc_id, entry.relisted) for entry in entries]

    def download(self, party, doc_id, drop=None):
        """The connection may be "cut" midway, the bytes "lost" after they left, or their arrival go "unnoted"."""
        stream = self._handle(party, "Download", {"doc_id": doc_id}).body

        async def receive():
            sealed = b"".join([chunk async for chunk in stream.chunks])
            if drop in (None, "lost"):
                await stream.when_sent()
            if drop != "cut":
                self.on_download(self.name, party, sealed, drop)
            return sealed if drop in (None, "unnoted") else None

        return self._await(receive())

    # What the daemon does.

    def _worker(self, batch):
        return _Worker(batch, partial(batches.perform, self._hub, batches.Resources(self._keyring, self._markets)))

    def claim(self, most=None):
        if batch := self._change(jobs.claim, _NODE, most=most or next(self._sizes)):
            self._in_hand.append(self._worker(batch))
        return bool(batch)

    def work(self, which=0, stop_at=None):
        """Go on with one of the jobs in hand, or else with a new one. Returns whether there was any."""
        if not (self._in_hand or self.claim()):
            return False
        worker = self._in_hand[which % len(self._in_hand)]
        worker.advance(stop_at)
        if worker.is_done:
            self._in_hand.remove(worker)
        return True

    def wreck(self, which, when):
        """A job kills its worker for the last time that is allowed, "before" or "after" it has read its message.

        Returns the message's doc_id, if nobody knows whom it is for.
        """
        if not (self._in_hand or self.claim(1)):
            return None
        worker = self._in_hand.pop(which % len(self._in_hand))
        worker.kill()
        if len(worker.batch) > 1:
            self._change(one_job.note_failure, worker.batch, "its worker died", crashed=True)
            return None
        job = worker.batch[0]._replace(crashes=one_job.CRASHES_ALLOWED - 1)
        pair = select(tables.jobs.c.pair).filter_by(message_id=job.message_id)
        if when == "after":
            worker = self._worker([job])
            while not worker.is_done and self._read(Tx.value, pair) is None:
                worker.advance("write")
            worker.kill()
        is_unknown = self._read(Tx.value, pair) is None and when == "before"
        self._change(one_job.note_failure, [job], "its worker died", crashed=True)
        return self._read(messages.get, job.message_id).doc_id if is_unknown else None

    def _tasks(self, tx, **dropping):
        def connect(_node, link):
            callee = link.url.rpartition("/")[2]
            return lines.setdefault(callee, _Line(self.name, self._network[callee], **dropping))

        lines = {}
        yield from (task for task in housekeeping.tasks(routers(), self._node, tx) if task.name in _CHORES)
        yield from polling.tasks(self._node, tx, connect)

    def _run(self, task, *, early=False):
        def claim(tx):
            if early:
                timetable.hasten(tx, task.name, tx.now)
            return timetable.claim(tx, task, _NODE)

        async def run():
            try:
                await task.run()
            except HubError as error:
                return str(error)

        if self._change(claim):
            self._change(timetable.finish, task, _NODE, self._await(run()))

    def call_peer(self, what, peer, drop=None, after=0):
        """Run one task now: "routes", "poll", "fetch" or "fates"."""
        name = {"routes": polls.routes_task(peer), "poll": polls.pull_task(peer)}.get(what, f"{what} {peer}")
        for task in self._read(lambda tx: list(self._tasks(tx, drop=drop, after=after))):
            if task.name == name:
                self._run(task, early=True)

    def run_due(self):
        """A tick of the scheduler. Returns whether there is more than the clock alone would bring."""
        with self._hub.read() as tx:
            rows, found, before = timetable.every(tx), list(self._tasks(tx)), messages.latest(tx)
        for task in found:
            if timetable.is_due(rows.get(task.name), self.time):
                self._run(task)
        # A document that gives way is tried for a week, and holds nothing back.
        to_fetch = self._read(Tx.value, select(func.count()).where(pulls.c.wanted, ~pulls.c.gives_way))
        return bool(to_fetch) or self._read(messages.latest) > before or any(task.name == "review" for task in found)

    def _kill_workers(self):
        while self._in_hand:
            self._in_hand.pop().kill()

    def crash(self):
        """And start again."""
        self._kill_workers()
        self._keyring = _Keyring(self._hub)
        with self._hub.change() as tx:
            jobs.release_all(tx, _NODE, died=True)
            timetable.restart(tx, _NODE)

    def step_clock(self, seconds):
        self._change(availability.beat, _NODE)
        self.time += seconds
        self._change(clock_steps.absorb, _NODE, seconds)

    # What an operator can do.

    def copy(self):
        self._change(availability.beat, _NODE)
        if not self._file:
            with self._hub.read() as tx:
                return {table: [row._asdict() for row in tx.rows(select(table))] for table in tables.every()}
        self._file.backup(copy := sqlite3.connect(":memory:"))
        return copy

    def become(self, copy):
        self._kill_workers()
        self._keyring = _Keyring(self._hub)
        self._sizes = itertools.cycle((1, 1, 3, 1, jobs.BATCH))
        self._traced.clear()
        self._hub.witnessed.clear()
        if self._file:
            copy.backup(self._file)
        else:
            self._change(_put_back, copy)
        self._judged = None, set()
        self.judgements()

    def back_up(self):
        self._change(audit.record, "backup.made", self.name)
        return self.copy()

    def restore(self, backup, *, by_command):
        """If not by the command, the database has just gone back, and the hub must notice."""
        if not by_command:
            for mark in self._hub.home.path.glob("*.json"):
                mark.unlink()
            self._change(audit.record, "node.started", self.name)
            restores.watch(self._hub)
        self.become(backup)
        self._change(restores.note) if by_command else restores.watch(self._hub)
        # As a daemon does when it starts. The backup may be from before a step back of the clock.
        self._change(clock_steps.absorb_since_stop, _NODE)
        self.crash()

    def own_keys(self):
        return [row.fingerprint for row in self._read(hub_keys.every)]

    def take_key(self, fingerprint):
        with self._hub.change(_OPERATOR) as tx:
            hub_keys.add(tx, SecretKey(_public(fingerprint), b""))
            hub_keys.activate(tx)

    def roster(self):
        """Each party: whether it is suspended, and the end of each key that is not revoked."""
        with self._hub.read() as tx:
            return {
                party.id: (
                    party.suspended,
                    {k.fingerprint: k.expires_at for k in party_keys.of(tx, party.id) if not k.revoked},
                )
                for party in parties.every(tx)
            }

    def add(self, party, keys):
        is_peer = party in self._network
        link = {"url": f"https://localhost/{party}", "remote_user": "us", "remote_password": "-"} if is_peer else {}
        given = registration.Particulars(party, party, "-", f"{party}@localhost", **link)
        role = Role.PEER if is_peer else Role.SUBSCRIBER
        registration.add_with_keys(self._hub, _OPERATOR, role, party, given, [_public(*each) for each in keys.items()])

    def _edit(self, step, party, *arguments, **options):
        with self._hub.change(_OPERATOR) as tx:
            step(tx, parties.get(tx, party), *arguments, **options)

    def remove(self, party):
        self._edit(registration.remove, party, force=True)

    def set_suspended(self, party, suspended):
        self._edit(parties.set_suspended, party, suspended)

    def add_key(self, party, key, end=None):
        self._edit(party_keys.add, party, [_public(key, end)])

    def end_key(self, party, key, *, revoked=False):
        if revoked:
            self._edit(party_keys.add, party, [_public(key, revoked=True)])
        else:
            self._edit(party_keys.remove, party, key)

    def requeue(self, doc_id):
        with suppress(HubError):
            return requeue.requeue(self._hub, _OPERATOR, routers(), doc_id)

    def requeue_held(self):
        self._change(requeue.all_held)

    def requeue_since(self, party, moment):
        requeue.since(self._hub, _OPERATOR, party, moment)

    def release(self, doc_id):
        with suppress(HubError):
            return self._change(requeue.release, doc_id)

    def prune(self):
        return retention.prune(self._hub, _OPERATOR).removed

    def judgements(self):
        """The messages that the hub has settled since this was last asked, as their answers tell of them."""
        version, had = self._judged
        if version == self._hub.version:
            return []
        new = [row for row in self._read(Tx.rows, _SETTLED) if row.doc_id not in had]
        self._judged = self._hub.version, had | {row.doc_id for row in new}
        return new

    def trace(self, reference):
        def seen(journey):
            shown = journey.as_json()
            return Seen(
                [each["doc_id"] for each in (shown, *shown["related"])],
                *(str(shown[name]) for name in ("party", "state", "fate")),
                journey.standing,
                shown["cause"] or "",
                [(d["party"], d["doc_id"]) for d in shown["deliveries"] if d["downloaded"] and not d["is_answer"]],
            )

        # Tracing is slow, and the model asks often.
        version = self._hub.version
        if self._traced.get(reference, (None,))[0] != version:
            self._traced[reference] = version, [seen(journey) for journey in self._read(trace.journeys, reference)]
        return self._traced[reference][1]

    def alerts(self):
        """Which of "held" and "restored" are open."""
        names = {Kind.HELD: "held", Kind.RESTORED: "restored"}
        return {names[alert.kind] for alert in self._read(alerts.listing) if alert.kind in names}
