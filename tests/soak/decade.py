"""The years. Each month the clocks jump, something happens, and each spoke writes to each of the others."""

import itertools
import sqlite3
import time
from collections import defaultdict
from contextlib import closing

from ebthub.archive.retention import every_lifetime
from ebthub.basics.stamps import DAY
from ebthub.core.work import timetable
from ebthub.pgp import keys
from ebthub.sandbox.process import wait_for
from ebthub.store.lifetimes import Lasts
from tests.support.keys import Written

MONTH = 365.25 * DAY / 12
# Retention is reached after 25 months.
_SETTLED = 36
_LAPSING = "ER-LAPSING"


def _key_that_lasts(months):
    return Written.usual(time.time() - DAY, time.time() + months * MONTH)


def _rotate_vault(market, local):
    market.operate(local, "vault", "rotate")


def _rotate_hub_key(market, local):
    """It is replaced after 24 months, and expires two months later."""
    (file := market.box.folder / "hub-key").write_bytes(_key_that_lasts(26).secret_bytes)
    market.operate(local, "key", "rotate", "--secret-key", file)


def _activate_hub_key(market, local):
    market.operate(local, "key", "activate")


def _renew_certificate(market, local):
    market.operate(local, "certificate", "renew")


def _rotate_spoke_key(market, _local):
    market.spokes["ED-3"].run("rotate-key")


def _add_a_party_whose_key_expires(market, local):
    (file := market.box.folder / "lapsing").write_text(keys.armoured([_key_that_lasts(0.5).public]))
    (password := file.with_suffix(".password")).write_text("a password")
    named = ("--name", "Lapsing", "--email", "lapsing@localhost", "--user", "lapsing", "--password-file", password)
    market.operate(local, "subscriber", "add", _LAPSING, *named, "--key", file)


def _give_up_on_it(market, local):
    sender = next(spoke for spoke in market.spokes.values() if spoke.local is local)
    reference = market.post(sender.id, _LAPSING)
    assert "has not answered" in sender.run("sync", "--wait", 0, code=1)
    wait_for("it to be held", lambda: "held" in sender.run("status", reference))
    market.operate(local, "give-up", "--party", _LAPSING, "--reason", "Its key has expired")
    market.operate(local, "subscriber", "remove", _LAPSING, "--force")
    (sender.path / "outbox" / "sent" / f"{reference}.xml").unlink()


def _move_a_spoke(market, local):
    if (old := market.spokes["ER-2"].local) is not local:
        market.enrol("ER-2", local)
        market.operate(old, "subscriber", "remove", "ER-2", "--force")


# By the month. The two hubs take the years in turn.
_EVENTS = {
    0: _rotate_vault,
    1: _rotate_hub_key,
    2: _activate_hub_key,
    3: _renew_certificate,
    6: _rotate_spoke_key,
    7: _add_a_party_whose_key_expires,
    8: _give_up_on_it,
    10: _move_a_spoke,
}
# In these months ER-1 is switched off, so that it misses a new key and a new certificate.
_AWAY = range(1, 5)


def _sizes(file):
    """Each table's rows, and the bytes in them."""
    with closing(sqlite3.connect(file)) as database:
        for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
            length = " + ".join(f'coalesce(length(cast("{column}" AS BLOB)), 0)' for column in columns)
            yield table, database.execute(f"SELECT count(*), total({length}) FROM {table}").fetchone()


def _await_pruning(market, since):
    for local in market.hubs:

        def has_pruned(local=local):
            with local.hub.read() as tx:
                return (row := timetable.every(tx).get("prune")) and (row.succeeded_at or 0) >= since

        wait_for("the scheduled pruning", has_pruned)


def live(market, years):
    """Yields the faults."""
    for_good = {table.name for table, rule in every_lifetime().items() if rule is Lasts.FOR_GOOD}
    counts, first = defaultdict(list), market.hubs[0]
    print(f"Year  Documents  KB that are pruned or bounded at {first.id}  KB kept on purpose  KB in its file")
    for number in range(12 * years):
        year, month = divmod(number, 12)
        market.set_clock((number + 1) * MONTH)
        _await_pruning(market, time.time() - DAY)
        if event := _EVENTS.get(month):
            event(market, market.hubs[year % 2])
        present = [party for party in market.spokes if party != "ER-1" or month not in _AWAY]
        for sender, recipient in itertools.product(present, market.spokes):
            for _ in range(2 * (sender != recipient)):
                market.post(sender, recipient)
        market.exchange(present)
        for local in market.hubs:
            for table, (rows, _) in _sizes(local.hub.database.file):
                counts[f"the table {table} at {local.id}"] += [rows] * (table not in for_good)
            counts[f"the home of {local.id}"].append(len([*local.home.glob("*"), *local.home.glob("*/*")]))
        records = market.spokes["ED-3"].path / "inbox" / ".ebthub" / "records.sqlite3"
        for table, (rows, _) in _sizes(records):
            counts[f"the table {table} at a spoke"].append(rows)
        if month == 11:
            sizes = {table: size / 1000 for table, (_, size) in _sizes(first.hub.database.file)}
            kept, whole = sum(sizes[table] for table in for_good), first.hub.database.file.stat().st_size / 1000
            print(f"{year + 1:4}{market.count:11,}{sum(sizes.values()) - kept:40,.0f}{kept:20,.0f}{whole:16,.0f}")
    if years:
        print("Kept on purpose, in KB: " + ", ".join(f"{table} {sizes[table]:,.0f}" for table in sorted(for_good)))
    for name, series in counts.items():
        early, late = series[_SETTLED : _SETTLED + 24], series[_SETTLED + 24 :][-24:]
        if len(late) == 24 and min(late) > max(early):
            yield f"{name} keeps growing: {series[11::12]}"
