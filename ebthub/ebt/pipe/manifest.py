"""set.toml: where a schema set keeps the few things that the hub must read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, model_validator

from ebthub.config import Section
from ebthub.core.states import Verdict

_STEP = r"[^\s/@*:\[\]()]+"
# Names without prefixes, from the root down. The last step may be an attribute, or * for a child's name.
ValuePath = Annotated[str, Field(pattern=rf"^({_STEP}/)*(@?{_STEP}|\*)$")]
ElementPath = Annotated[str, Field(pattern=rf"^({_STEP}/)*({_STEP}|\*)$")]


@dataclass(frozen=True)
class Layout:
    values: Mapping[str, str]
    transaction: str | None = None
    # From each transaction down. The path "." is the name of the transaction's own element.
    transaction_values: Mapping[str, str] | None = None


class Part(Section):
    xsd: str = Field(alias="schema")
    root: str
    version: ValuePath | None = None
    reference: ValuePath
    transaction: ElementPath | None = None
    transaction_reference: ValuePath | None = None

    @model_validator(mode="after")
    def _transactions_have_references(self) -> "Part":
        if bool(self.transaction) != bool(self.transaction_reference):
            raise ValueError("transaction and transaction_reference go together")
        return self

    def _layout(self, values: Mapping[str, str | None], kind: str | None) -> Layout:
        values = {**values, "version": self.version, "reference": self.reference}
        inner = {"reference": self.transaction_reference, "kind": kind}
        return Layout(_given(values), self.transaction, _given(inner))


class DocumentPart(Part):
    sender: ValuePath
    recipient: ValuePath
    transaction_type: ValuePath = "*"
    extra: dict[str, ValuePath] = {}

    @property
    def layout(self) -> Layout:
        return self._layout({**self.extra, "sender": self.sender, "recipient": self.recipient}, self.transaction_type)


class AcknowledgementPart(Part):
    template: str
    original_reference: ValuePath
    sender: ValuePath | None = None
    recipient: ValuePath | None = None
    status: ValuePath
    transaction_status: ValuePath | None = None
    # The set's words for each verdict. The first is written; all are read.
    statuses: dict[Verdict, Annotated[list[str], Field(min_length=1)]] = Field(min_length=len(Verdict))
    transaction_accepted: str = "Accept"
    # Written where a document's own value is missing, or would make the acknowledgement invalid.
    unknown: str = "unknown"

    @property
    def layout(self) -> Layout:
        values = {name: getattr(self, name) for name in ("original_reference", "sender", "recipient", "status")}
        return self._layout(values, self.transaction_status)

    def verdict(self, word: str) -> Verdict | None:
        return next((verdict for verdict, words in self.statuses.items() if word in words), None)


class Manifest(Section):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    title: str = ""
    namespace: str
    version: str | None = None
    document: DocumentPart
    acknowledgement: AcknowledgementPart
    # Values for generated documents, by the names above, where the schemas would refuse our defaults.
    samples: dict[str, str] = {}

    @model_validator(mode="after")
    def _version_can_be_found(self) -> "Manifest":
        if self.version and not self.document.version:
            raise ValueError("version needs document.version, the path to it")
        return self


def _given(paths: Mapping[str, str | None]) -> dict[str, str]:
    return {name: path for name, path in paths.items() if path}
