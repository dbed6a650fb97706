"""What befalls hubs and their parties in an ordinary year. Each is done by command, while the kills go on."""

import re
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime

from ebthub.client import HubError
from tests.torture import faults
from tests.torture.ledger import Event


class Life:
    def __init__(self, world, chance, wait):
        self.world, self.ledger, self.chance, self.wait = world, world.ledger, chance, wait

    def year(self):
        events = [
            *(self.suspend_party, self.suspend_party, self.suspend_link, self.remove_and_add_again),
            *(self.move, self.move, self.change_party_key, self.change_hub_key),
            *(self.restore_sqlite_hub, self.restore_postgresql_hub, self.restore_both_hubs),
            *(self.crash_postgresql, self.fail_all_writes, self.drop_connections),
        ]
        return self.chance.sample(events, len(events))

    def suspend_party(self):
        client = self.chance.choice(self.world.clients)
        self._suspend(
            client.site, ("rgma", "host") if client.market == "rgma" else ("subscriber",), client.id, client.id
        )

    def suspend_link(self):
        client = self.chance.choice(self.world.naesb)
        if self.chance.random() < 0.5:
            self._suspend(client.site, ("naesb", "partner"), client.partner.member.duns, "naesb")
        else:
            self._suspend(client.site, ("peer",), client.partner.site.id, "ontario", "rgma")

    def remove_and_add_again(self):
        client = self.chance.choice(self.world.subscribers)
        with client.at_rest(self.wait), _noted(self.ledger.absences, client.id):
            self._remove_and_add(client, client.site)

    def move(self):
        client, ledger = self.world.mover, self.ledger
        with client.at_rest(self.wait), _noted(ledger.absences, client.id), _noted(ledger.moves, client.id):
            self._remove_and_add(client, site := self.world.other(client.site))
            client.moved(site)

    def change_party_key(self):
        client = self.chance.choice(self.world.subscribers)
        old, new = client.key, self.world.box.make_key(client.id)
        client.site.run("key", "add", client.id, self._file(new.public.material))
        with client.at_rest(self.wait):
            client.site.run("key", "remove", client.id, old.public.fingerprint)
            client.key = new
            client.connect()

    def change_hub_key(self):
        world, near = self.world, self.chance.choice(self.world.naesb)
        site, new = near.site, world.box.make_key(near.site.id)
        site.run("key", "rotate", "--secret-key", self._file(new.material))
        for known_as in (site.id, near.member.duns):
            world.other(site).run("key", "add", known_as, self._file(new.public.material))
        site.key_file.write_bytes(new.public.material + site.key_file.read_bytes())
        for client in world.subscribers:
            if client.site is site:
                with client.paused():
                    client.connect()
        site.run("key", "activate")

    def restore_sqlite_hub(self):
        self._restore(self.world.sites[:1])

    def restore_postgresql_hub(self):
        self._restore(self.world.sites[1:])

    def restore_both_hubs(self):
        self._restore(self.chance.sample(self.world.sites, 2))

    def crash_postgresql(self):
        # A daemon does not start without its database.
        with self.world.sites[1].turn:
            self.world.postgres.stop()
            self.world.postgres.start()

    def fail_all_writes(self):
        faults.fail_writes(self.world.sites[0], 1)

    def drop_connections(self):
        for client in self.world.ontario:
            faults.drop_connections(client, self.chance)

    def _suspend(self, site, command, party_id, *affected):
        with _noted(self.ledger.absences, *affected):
            site.run(*command, "suspend", party_id)
            self._let_some_arrive()
            site.run(*command, "resume", party_id)

    def _remove_and_add(self, client, site):
        member = client.member
        client.site.run("subscriber", "remove", client.id, "--force")
        self.wait(self.chance.uniform(0, 1.5))
        site.run(
            *("subscriber", "add", client.id, "--name", client.id, "--email", "party@localhost", "--user", member.user),
            *("--password-file", self._file(member.password.encode(), "password")),
            *("--key", self._file(client.key.public.material), *(["--duns", member.duns] if member.duns else [])),
        )
        if client.market == "isone":
            self.world.give_account(client)

    def _restore(self, sites):
        """From backups of different moments, and now and then twice from the same."""
        backups = {}
        for site in sites:
            # A hub records a download after its last byte, so a backup can lack one that the client has finished.
            lacks_from = min(time.time(), *(each.unrecorded_since for each in self.world.clients if each.site is site))
            backups[site] = site.back_up(), lacks_from
            self._let_some_arrive()
        self._go_back(backups)
        if self.chance.random() < 0.2:
            self._let_some_arrive()
            self._go_back(backups)

    def _go_back(self, backups):
        world = self.world
        with ExitStack() as stack:
            for site in backups:
                stack.enter_context(site.turn)
            for site in backups:
                world.note_message_ids(site)
                site.lose_machine()
            since = {}
            for site, (file, began) in backups.items():
                site.restore(file)
                world.released[site].clear()
                since[site] = _gap_begins(site)
                for client in world.clients:
                    if client.site is site:
                        with client.paused():
                            client.hub_restored(datetime.fromisoformat(since[site]).timestamp())
                self.ledger.restores.append(Event(site.id, began, time.time()))
            # A NAESB partner is asked by mail, and its operator does it by hand.
            for client in world.naesb:
                if client.site in since:
                    client.partner.site.run("requeue", "--party", client.member.duns, "--since", since[client.site])
            for daemon in [site.launch() for site in backups]:
                daemon.await_listening()

    def _let_some_arrive(self):
        """By count, so that an event spans as much traffic on a slow machine as on a quick one."""
        enough, give_up = self.ledger.arrivals + self.chance.randint(4, 12), time.monotonic() + 8
        while self.ledger.arrivals < enough and time.monotonic() < give_up:
            self.wait(0.2)

    def _file(self, content, name="key"):
        (file := self.world.box.folder / name).write_bytes(content)
        return file


def _gap_begins(site):
    """By the restored hub's own word."""
    said = " ".join(case["detail"] for alert in site.ask("alerts") for case in alert["cases"])
    if gaps := re.findall(r"between (\d{4}-[\dT:+-]+) and (\d{4}-[\dT:+-]+)", said):
        return max(gaps, key=lambda gap: gap[::-1])[0]
    raise HubError(f"{site.id} was restored, and no alert says what it may have lost")


@contextmanager
def _noted(events, *subjects):
    noted = [Event(subject) for subject in subjects]
    events += noted
    yield
    for event in noted:
        event.ended = time.time()
