"""The things that several of the API's answers are made of."""

from typing import Literal

from pydantic import ConfigDict

from ebthub.basics.verdicts import Fate
from ebthub.plugin.operations import Shape
from ebthub.transactions.outcomes import Outcome


class Message(Shape):
    doc_id: str
    market: str
    state: str
    verdict: str | None
    cause: str | None
    sender: str | None
    recipient: str | None
    reference: str | None
    signer: str | None
    origin_id: str | None
    type: str | None
    party: str
    received: str
    size: int
    sha256: str


class ListedMessage(Message):
    fate: str
    standing: str


class Delivery(Shape):
    doc_id: str
    market: str
    state: str
    verdict: str | None
    sender: str
    reference: str
    is_answer: bool
    type: str
    party: str
    sealed: bool
    placed: str
    downloaded: str | None
    acknowledged: str | None
    size: int
    sha256: str


class Transaction(Shape):
    reference: str
    type: str
    fault: str | None
    unanswered: bool
    outcome: Outcome
    reason: str


class Exchanged(Shape):
    """A transaction, with the document that it came in."""

    reference: str
    type: str
    document: str | None
    doc_id: str
    sender: str | None
    recipient: str | None
    received: str
    answers: str | None
    unanswered: bool
    outcome: Outcome
    reason: str


class Step(Shape):
    at: str
    text: str


class Whereabouts(Shape):
    """A document's delivery. It says nothing of whether a request in the document was agreed to."""

    fate: Fate
    reason: str
    since: str


class Journey(ListedMessage):
    end_to_end: Whereabouts
    conversation: list[Exchanged]
    transaction_count: int
    transactions: list[Transaction]
    deliveries: list[Delivery]
    related: list[Message]
    steps: list[Step]


class Logins(Shape):
    last_login: str | None
    last_login_from: str | None
    failed_logins: int
    last_failure: str | None
    last_failure_from: str | None


class Party(Logins):
    """With its options beside these."""

    model_config = ConfigDict(extra="allow")

    id: str
    role: str
    name: str
    status: Literal["good", "suspended", "removed"]
    user: str
    email: str
    phone: str
    duns: str | None
    keys: list[str]


class Key(Shape):
    owner: str
    fingerprint: str
    type: str
    state: str
    expires: str | None
    # Whether another party has it too.
    shared: bool


class Case(Shape):
    subject: str
    raised: str
    detail: str


class Alert(Shape):
    id: int
    kind: str
    title: str
    party: str | None
    phone: str | None
    state: Literal["open", "escalated", "acknowledged", "cleared"]
    raised: str
    acknowledged_by: str | None
    advice: str
    count: int
    cases: list[Case]
