"""Who is asking. Every request carries a password, so this is also where guessing is slowed."""

import hmac
import math
import secrets
from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from twisted.internet.defer import DeferredLock
from twisted.logger import Logger

from ebthub.basics.stamps import MINUTE
from ebthub.core.node import Node, in_background
from ebthub.core.parties import logins, passwords
from ebthub.web.allowances import Allowances
from ebthub.web.messages import Refusal

# The hub does not hash a right password again if the party has used it within this time. It notes a login this often.
_REMEMBERED = 5 * MINUTE
# An address may fail this many times as often for all accounts together as for one.
_ACCOUNTS_AN_ADDRESS = 10

log = Logger()


class Account(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def password_hash(self) -> str: ...


class Visitor(Protocol):
    """An HTTP request, or an SSH connection."""

    @property
    def address(self) -> str: ...
    @property
    def vouch(self) -> Callable[[str], None]: ...


A = TypeVar("A", bound=Account)


class Login:
    def __init__(self, node: Node, kind: str = logins.PARTY) -> None:
        limits, now = node.settings.limits, node.reactor.seconds
        self._node = node
        self._kind = kind
        # By address as well as by name, so that failures elsewhere cannot lock a party out.
        self._failures = Allowances(limits.failed_logins, limits.failed_login_window, now)
        self._all_failures = Allowances(limits.failed_logins * _ACCOUNTS_AN_ADDRESS, limits.failed_login_window, now)
        self._requests = Allowances(limits.requests_per_minute, MINUTE, now)
        self._salt = secrets.token_bytes(32)
        self._proven: dict[str, tuple[bytes, float]] = {}
        self._noted_at: dict[str, float] = {}
        self._locks: dict[str, DeferredLock] = {}

    async def check(self, request: Visitor, name: str, account: A | None, password: str) -> A | None:
        """`account` if the password is its own. It is None where `name` matched none, and that counts as a failure."""
        self._refuse_guessing(request.address, name)
        if account is None or not self._is_proven(account, password):
            right = await self._one_at_a_time(
                request.address, lambda: self._verify(request.address, name, account, password)
            )
            if account is None or not right:
                return None
        self._remember(account, password, request.address)
        if wait := self._requests.wait(account.id):
            limit = self._node.settings.limits.requests_per_minute
            raise Refusal(429, f"Over the limit of {limit:,} requests a minute.", wait)
        self._requests.spend(account.id)
        request.vouch(account.id)
        return account

    def _refuse_guessing(self, address: str, name: str) -> None:
        if wait := self._failures.wait((address, name)):
            raise Refusal(429, "Too many failed logins from this address. Try again later.", wait)

    async def _one_at_a_time(self, address: str, work: Callable[[], Awaitable[bool]]) -> bool:
        """One hash at a time for an address: guesses sent side by side are still counted one by one."""
        lock = self._locks.setdefault(address, DeferredLock())
        try:
            async with lock:
                return await work()
        finally:
            if not lock.locked:
                self._locks.pop(address, None)

    async def _verify(self, address: str, name: str, account: Account | None, password: str) -> bool:
        self._refuse_guessing(address, name)
        if account and self._is_proven(account, password):
            return True
        if wait := self._all_failures.wait(address):
            self._failures.spend((address, name))
            raise Refusal(429, "Too many failed logins from this address. Try again later.", wait)
        stored = account.password_hash if account else None
        if await self._node.hash(lambda: passwords.matches(stored, password)) and account:
            self._noted_at.pop(account.id, None)
            self._remember(account, password, address)
            return True
        self.fail(address, name, account)
        return False

    def _remember(self, account: Account, password: str, address: str) -> None:
        now = self._node.reactor.seconds()
        self._proven[account.id] = self._proof(account, password), now + _REMEMBERED
        # An operator's login is not done until its second factor is.
        if self._kind == logins.PARTY and now - self._noted_at.get(account.id, -math.inf) >= _REMEMBERED:
            self._noted_at[account.id] = now
            self.note(account, address, failed=False)

    def note(self, account: Account, address: str, *, failed: bool) -> None:
        """Not waited for, or the time that it takes would show who exists."""

        async def write() -> None:
            await self._node.write(logins.note, self._kind, account.id, address, failed=failed)

        in_background("noting a login", write())

    def fail(self, address: str, name: str, account: Account | None) -> None:
        self._failures.spend((address, name))
        self._all_failures.spend(address)
        if account:
            self.note(account, address, failed=True)
        # The name as typed is left out: it may be a password in the wrong field.
        log.warn(
            "Failed login from {address} as {party}", address=address, party=account.id if account else "nobody known"
        )

    def _is_proven(self, account: Account, password: str) -> bool:
        proof, until = self._proven.get(account.id, (b"", 0))
        return self._node.reactor.seconds() < until and hmac.compare_digest(proof, self._proof(account, password))

    def _proof(self, account: Account, password: str) -> bytes:
        # Covers the stored hash, so a change of password ends the old one's welcome at once, on every node.
        return hmac.digest(self._salt, f"{account.password_hash}\0{password}".encode(), "sha256")
