"""References for the transactions that were given none."""

import hashlib
from collections.abc import Container

from ebthub.documents.model import values
from ebthub.documents.model.shapes import Node


class References:
    def __init__(self, of_document: str) -> None:
        self._reference = of_document
        self._stems: dict[Node, str | None] = {}

    def made_up(self, field: Node, position: int, taken: Container[str]) -> str:
        """The document's reference and the position, or a digest of them where the schema has no room for that."""
        if field not in self._stems:
            digest = hashlib.sha256(self._reference.encode()).hexdigest().upper()
            stems = (f"{self._reference}-", f"T{digest[:20]}", f"T{digest[:12]}", f"1{int(digest, 16) % 10**11:011}")
            fitting = (
                each for each in stems if all(values.is_valid(field.simple, each + end) for end in ("1", "9" * 7))
            )
            self._stems[field] = stems[0] if field.simple is None else next(fitting, None)
        if stem := self._stems[field]:
            return f"{stem}{position}"
        return values.fitted(field.simple, f"{self._reference}-{position}", field.name, taken)
