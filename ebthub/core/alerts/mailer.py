"""The daemon's tasks that send e-mail."""

from collections.abc import Iterator
from functools import partial

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import HOUR
from ebthub.core.alerts import outbox, smtp
from ebthub.core.alerts.tokens import Tokens
from ebthub.core.hub import Tx
from ebthub.core.node import Node
from ebthub.core.work.timetable import Task


class Mailer:
    def __init__(self, node: Node) -> None:
        self._node, self._tokens = node, Tokens(node)

    def tasks(self, tx: Tx) -> Iterator[Task]:
        # Every task runs when a node starts, and that is when the operator's address can have changed.
        yield Task("readdress mail", HOUR, lambda: self._node.write(outbox.readdress))
        # Failing mail has a task of its own, because a server may take a long time over each refusal.
        for name, failing in (("mail", False), ("failing mail", True)) if tx.settings.smtp.host else ():
            if outbox.due(tx, 1, failing=failing):
                yield Task(name, 0, partial(self.send, failing=failing))

    async def send(self, *, failing: bool) -> None:
        def note_failure(tx: Tx, cause: str) -> None:
            for mail in outbox.due(tx, failing=failing):
                outbox.note_try(tx, mail, cause)

        node = self._node
        if not failing:
            await node.write(outbox.mark_failing)
        try:
            token = await self._tokens.current()
        except HubError as error:
            await node.write(note_failure, str(error))
            return
        if isinstance(await node.wait_on(lambda: smtp.send_due(node.hub, token, failing=failing)), smtp.LoginRefused):
            self._tokens.discard()
