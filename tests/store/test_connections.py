import time

from ebthub.store import connections


def test_a_new_connection_is_not_cut_if_its_watcher_first_looks_during_a_statement(postgres, monkeypatch):
    watch = connections._Connection.watch

    def late(*arguments):
        time.sleep(0.1)
        watch(*arguments)

    monkeypatch.setattr(connections._Connection, "watch", late)
    with connections._connect({"host": str(postgres.folder), "user": "postgres"}, lambda: 30) as connection:
        assert connection.execute("SELECT 1 FROM pg_sleep(0.4)").fetchone() == (1,)
