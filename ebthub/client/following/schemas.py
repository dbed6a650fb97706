"""The schema sets that a spoke uses: its own, and those that an ebthub signs for."""

import os
import secrets
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from ebthub.basics.errors import HubError
from ebthub.client.following.hub_sets import HubSets
from ebthub.client.following.hub_trust import HubTrust
from ebthub.client.mailbox import Mailbox, Refused
from ebthub.documents.schema_set import SchemaSet
from ebthub.pgp.faults import Unopenable


class Schemas:
    def __init__(self, mailbox: Mailbox, trust: HubTrust, own: Sequence[SchemaSet], folder: Path) -> None:
        """The hub's sets are downloaded into `folder`, or into a temporary folder if `folder` cannot be written."""
        self._mailbox, self._trust, self._own = mailbox, trust, own
        self._hub_sets = HubSets(folder)
        self._closing = ExitStack()

    @property
    def faults(self) -> list[str]:
        """Why some of the hub's sets cannot be used."""
        return self._hub_sets.faults

    def follow(self) -> bool:
        """Download the hub's sets if the last Directory showed a change. Returns whether they were downloaded."""
        if not self._mailbox.is_ebthub or self._mailbox.marks.schemas == self._hub_sets.edition:
            return False
        try:
            self._download()
        except Refused as refusal:
            if refusal.is_of_unknown_request:
                return False
            raise
        return True

    def in_order(self) -> list[SchemaSet]:
        """The sets in force come first, and among them our own. The hub's copy replaces a set of the same name."""
        theirs = {each.name: each for each in self._hub_sets.sets}
        every = [*(theirs.pop(each.name, each) for each in self._own), *theirs.values()]
        return sorted(every, key=lambda each: self._hub_sets.term(each.name).rank(time.time()))

    def summary(self, schemas: SchemaSet) -> dict[str, str | None]:
        return schemas.summary | self._hub_sets.term(schemas.name).days | {"folder": str(schemas.folder)}

    def close(self) -> None:
        self._closing.close()

    def _download(self) -> None:
        self._trust.keep_up()
        nonce = secrets.token_hex(16)
        statement = self._mailbox.ask_own("Schemas", nonce=nonce).get("statement")
        try:
            said = self._trust.read(statement, "schema sets", nonce)
        except Unopenable as error:
            raise HubError(f"the hub's list of schema sets is not to be trusted: {error}") from None
        if not os.access(folder if (folder := self._hub_sets.folder).exists() else folder.parent, os.W_OK):
            self._hub_sets = HubSets(Path(self._closing.enter_context(tempfile.TemporaryDirectory())))
        self._hub_sets.update(said, self._mailbox.download_schema_set)
