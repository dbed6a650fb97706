"""A workbook's Address sheet: its type, its recipient, and further values for its envelope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model.forms import Form, Kind
from ebthub.spreadsheets.columns import plain
from ebthub.spreadsheets.files.cells import ADDRESS

_LABELS = {"Recipient": "recipient", "Type": "kind", "Sender": "sender", "Reference": "reference"}
_LABELS |= {"Date order": "date_order"}
_SET = "Schema set"


@dataclass(frozen=True)
class Address:
    """What is empty is not known."""

    kind: str = ""
    sender: str = ""
    recipient: str = ""
    reference: str = ""
    date_order: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    # The schema set that the workbook was made for.
    schemas: str = ""

    @classmethod
    def of(cls, stated: Mapping[str, str]) -> "Address":
        names = {label: text for label, text in stated.items() if text and label not in (*_LABELS, _SET)}
        own = {name: stated.get(label, "") for label, name in _LABELS.items()}
        return cls(**own, names=names, schemas=stated.get(_SET, ""))

    def with_given(self, given: "Address") -> "Address":
        """A type or a party that is given must agree with the workbook's. Any other value replaces the workbook's."""
        for label in ("Type", "Recipient", "Sender"):
            own, other = (getattr(each, _LABELS[label]) for each in (self, given))
            is_same = (
                plain(own.rpartition("/")[2]) == plain(other.rpartition("/")[2]) if label == "Type" else own == other
            )
            if own and other and not is_same:
                raise HubError(f"its sheet {ADDRESS} has {one_line(own)} as its {label}, and not {one_line(other)}")
        stated: dict[str, Any] = {each.name: value for each in fields(given) if (value := getattr(given, each.name))}
        return replace(replace(self, **stated), names={**self.names, **given.names})


def rows(
    form: Form, kind: Kind | None, values: Mapping[str, str], needed: Sequence[str] = ()
) -> list[tuple[str, str, str]]:
    """Each label, its value and its purpose. Names are those in set.toml, or paths."""
    assert isinstance(form.part, DocumentPart)
    name = kind.name if kind else "mixed"
    # Where the type's name is not enough, as when two roots have it.
    is_alone = len(form.schemas.documents) == 1 and len(form.schemas.grammars(form.part)) == 1
    further = dict.fromkeys(form.part.extra, "Optional.") | dict.fromkeys(needed, "Required.")
    return [
        ("Recipient", values.get("recipient", ""), "The recipient's id, such as its licence number."),
        ("Type", name if is_alone or name == form.title else f"{form.title}/{name}", "Do not change this."),
        (_SET, form.schemas.name, "Do not change this."),
        ("Sender", values.get("sender", ""), "The sender's id. A spoke fills in its own."),
        ("Reference", values.get("reference", ""), "The document's reference. If it is empty, a spoke makes one."),
        ("Date order", "", "Optional: dmy, mdy or ymd, for dates that are typed as text, such as 03/04/2026."),
        *((each, values.get(each, ""), f"{need} A value for the envelope.") for each, need in further.items()),
    ]
