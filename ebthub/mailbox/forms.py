"""What the form of a request holds."""

from dataclasses import dataclass, field

DOCUMENT_FIELD = "ebt_document"
# For the requests that only ebthub understands.
OWN_PATH = "/ebthub/v1"
# The most documents that one request there may ask about.
MOST_ASKED = 200


@dataclass(frozen=True)
class Credentials:
    sender: str
    user_id: str
    password: str = field(repr=False)

    def fields(self, request_type: str, **further: str) -> dict[str, str]:
        login = {"sender": self.sender, "user_id": self.user_id, "user_password": self.password}
        return {**login, "request_type": request_type, **further}


def sealed_limit(document_limit: int) -> int:
    """The most to take in a download. Sealing adds a little to a document, and armour adds a third."""
    return document_limit + document_limit // 2 + 64 * 1024
