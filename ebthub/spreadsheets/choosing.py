"""Find the type that a person has named among those that the schema sets offer."""

import difflib
from collections.abc import Iterator, Sequence

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line
from ebthub.documents.model import forms
from ebthub.documents.model.forms import WHOLE, Form, Kind
from ebthub.documents.schema_set import SchemaSet
from ebthub.spreadsheets.columns import plain

# In place of a type: each row names its own.
MIXED = "mixed"


def choose(sets: Sequence[SchemaSet], name: str) -> tuple[Form, Kind | None]:
    """From the first set that has it. Its set's name, or its form's title, may stand before it. None means MIXED."""
    for schemas in sets:
        found = {
            f"{form.title}/{own}": (form, kind)
            for form, own, kind in _offered(schemas, plain(name))
            if plain(name) in map(plain, (own, form.title + own, schemas.name + own, schemas.name + form.title + own))
        }
        if len(found) == 1:
            return found.popitem()[1]
        if found:
            raise HubError(f"the type {name} could be {' or '.join(found)}; say which")
    types = list(dict.fromkeys(each for schemas in sets for each in _names(schemas)))
    near = difflib.get_close_matches(name, types, 1, 0.8)
    hint = f"did you mean {near[0]}?" if near else f"there is {', '.join(types)}"
    raise HubError(f"there is no type {one_line(name)}; {hint}")


def _offered(schemas: SchemaSet, wanted: str) -> Iterator[tuple[Form, str, Kind | None]]:
    # A root that is one transaction is loaded only if it may be the one, since there may be dozens.
    is_alone = len(schemas.documents) == 1 and wanted.endswith(plain(WHOLE))
    for part in schemas.documents:
        for form in (
            forms.of(schemas, part) if part.transaction or is_alone or wanted.endswith(plain(part.root)) else ()
        ):
            yield from ((form, own, kind) for own, kind in (form.other_names | form.kinds).items())
            if not form.is_whole:
                yield form, MIXED, None


def _names(schemas: SchemaSet) -> Iterator[str]:
    for part in schemas.documents:
        yield from (
            (name for form in forms.of(schemas, part) for name in form.names) if part.transaction else [part.root]
        )
