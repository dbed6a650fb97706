"""Requests that wait for mail, or for a changed fate.

A waiting request is only a Deferred. One loop on each node watches the database for all of them, with plain queries.
So it sees what other nodes and commands commit, and it works behind a pooler, where LISTEN does not.
"""

from collections import Counter
from typing import NamedTuple

from twisted.internet.defer import Deferred

from ebthub.core import news
from ebthub.core.custody import mailboxes
from ebthub.core.hub import Tx
from ebthub.core.node import Node, in_background
from ebthub.core.parties import parties, roster
from ebthub.core.parties.parties import Party
from ebthub.web.messages import Refusal, Request

# Seconds between looks for what other nodes and commands commit. This node's workers ring a bell.
_POLL = 0.25
_MOST_OF_ONE_PARTY = 8


class _Seen(NamedTuple):
    roster: int
    total: int
    totals: dict[str, int]


class Waiting:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._requests = Counter[str]()
        self._alarms: dict[str, set[Deferred[None]]] = {}
        self._is_watching = False

    async def wait(self, request: Request, party: Party, seen: str | None, seconds: float) -> dict[str, object]:
        """`seen` is the mark that the party had last. Without one, any mail that is already waiting is news."""
        if self._requests.total() >= self._node.settings.limits.waiting:
            raise Refusal(429, "The hub has no room for another waiting request. Poll it.")
        if self._requests[party.id] >= _MOST_OF_ONE_PARTY:
            raise Refusal(429, f"You have {_MOST_OF_ONE_PARTY} requests waiting already.")
        self._requests[party.id] += 1
        alarms, give_up = self._alarms.setdefault(party.id, set()), self._node.reactor.seconds() + seconds
        if not self._is_watching:
            self._is_watching = True
            in_background("watching for mail", self._watch())
        try:
            while True:
                # The alarm is set before the look, so that a commit between the two is not missed.
                alarms.add(alarm := Deferred[None]())
                try:
                    counts, has_mail = await self._node.read(_look, party, seen is None)
                    seen = seen or counts.mark
                    mail, _, fates = seen.partition(".")
                    told = {"mail": has_mail or mail != str(counts.mail), "fates": fates != str(counts.fates)}
                    if any(told.values()) or not await request.park(alarm, give_up - self._node.reactor.seconds()):
                        return {"news": counts.mark, **told}
                finally:
                    alarms.discard(alarm)
        finally:
            self._requests[party.id] -= 1
            if not self._requests[party.id]:
                del self._requests[party.id], self._alarms[party.id]

    async def _watch(self) -> None:
        before = None
        while self._requests:
            try:
                now = await self._node.read(_survey, before)
            except Exception:
                # Each request then looks for itself, and is refused with the cause.
                now = None
            if now is not before or now is None:
                self._wake(before, now)
            before = now
            await self._node.news_added.wait(_POLL)
        self._is_watching = False

    def _wake(self, before: _Seen | None, now: _Seen | None) -> None:
        woken = list(self._alarms)
        # After a change of the roster, every login is checked again.
        if before and now and before.roster == now.roster:
            woken = [each for each in woken if before.totals.get(each) != now.totals.get(each)]
        for alarm in [alarm for party_id in woken for alarm in self._alarms[party_id]]:
            if not alarm.called:
                alarm.callback(None)


def _survey(tx: Tx, before: _Seen | None) -> _Seen:
    pulse = roster.standing(tx)[0], news.total(tx)
    return before if before and before[:2] == pulse else _Seen(*pulse, news.totals(tx))


def _look(tx: Tx, party: Party, for_mail_too: bool) -> tuple[news.Counts, bool]:
    now = parties.find(tx, party.id)
    if now is None or (now.user_id, now.password_hash) != (party.user_id, party.password_hash):
        raise Refusal(403, "The login has ended.")
    return news.counts(tx, party.id), for_mail_too and mailboxes.has_mail(tx, party.id)
