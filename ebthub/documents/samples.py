"""Generate documents, valid or deliberately not, from the schemas of any set. One seed, one document."""

import copy
import io
import random
from collections.abc import Collection, Container, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from lxml import etree

from ebthub.basics import spellings
from ebthub.basics.errors import HubError
from ebthub.basics.stamps import EST
from ebthub.config import Limits
from ebthub.documents import judgement, reading
from ebthub.documents.manifest import DocumentPart
from ebthub.documents.model import builder, forms
from ebthub.documents.model.builder import Builder, Element, Manner
from ebthub.documents.model.forms import Form, Kind
from ebthub.documents.model.shapes import Steps, steps
from ebthub.documents.model.values import NoValue, Suggested, fitted, is_valid, type_names
from ebthub.documents.paths import split
from ebthub.documents.schema_set import MANIFEST, SchemaSet

_PARTIES = {"sender": "ER-2000-0001", "recipient": "ED-2000-0002"}
# One for each try. Only some samples happen to keep a schema's rules across elements.
_MANNERS = (Manner(0.6), *(Manner(share, "doc") for share in (0.6, 0.6, 0.0, 1.0, 0.3, 0.0)))
_SOME_TIME = datetime(2026, 1, 15, 9, 30, tzinfo=EST)
_WHERE = f"under [samples] in {MANIFEST}"
_NO_LIMITS = Limits(xml_depth=250, transactions=10**9)


class NoSample(HubError):
    pass


class Unspoilable(HubError):
    pass


@dataclass(frozen=True)
class Sample:
    content: bytes
    reference: str
    transactions: tuple[str, ...]


class Sampler:
    def __init__(self, schemas: SchemaSet) -> None:
        self.schemas = schemas
        self._obstacles: dict[str, str | None] = {}

    @cached_property
    def _named(self) -> dict[str, tuple[Form, str]]:
        self.schemas.share_models()
        every = [
            (form, name)
            for part in self.schemas.documents
            for form in forms.of(self.schemas, part)
            for name in form.names
        ]
        names = [name for _, name in every]
        # Where two roots, or two XSDs of one root, have a type of one name, that name alone would not do.
        return {name if names.count(name) == 1 else f"{form.title}/{name}": (form, name) for form, name in every}

    @property
    def types(self) -> list[str]:
        return list(self._named)

    def form(self, kind: str) -> Form:
        return self._known(kind)[0]

    def room(self, kind: str) -> float:
        """How many transactions a document of this type can hold."""
        return self._known(kind)[1].element.most

    def mixes(self, kind: str) -> bool:
        form, own = self._known(kind)
        return form.mixes(own)

    def obstacle(self, kind: str) -> str | None:
        """Why no sample of this type can be made, if none can."""
        if kind not in self._obstacles:
            try:
                self.document([kind])
                self._obstacles[kind] = None
            except NoSample as error:
                self._obstacles[kind] = str(error)
        return self._obstacles[kind]

    def party_id(self, wanted: str, taken: Container[str] = ()) -> str:
        """`wanted`, or else an id that the set's documents can hold and that is always the same for it."""
        part = self.schemas.document
        fields = filter(None, map(forms.of(self.schemas, part)[0].field, (part.recipient, part.sender)))
        types = [each.simple for each in fields]
        found = [fitted(each, wanted, f"{part.recipient}, in place of {wanted}", taken) for each in types] or [wanted]
        return next((text for text in found if all(is_valid(each, text) for each in types)), found[0])

    def document(
        self,
        types: Sequence[str],
        *,
        invalid: Collection[int] = (),
        seed: int | str = 0,
        values: Mapping[str, str | None] | None = None,
        inside: Sequence[Mapping[str, str]] = (),
        created: datetime = _SOME_TIME,
    ) -> Sample:
        """One transaction for each of `types`, spoiled at the positions in `invalid`. `values` as in set.toml.

        `inside` has values for each transaction: its "account", what it "answers", or others by their paths.
        """
        known = {kind: self._known(kind) for kind in dict.fromkeys(types)}
        form, first = known[types[0]]
        if apart := next((kind for kind, (other, _) in known.items() if other is not form), None):
            raise HubError(f"in schema set {self.schemas.name}, {types[0]} and {apart} cannot share a document")
        if len(types) > first.element.most and len(known) == 1:
            raise HubError(f"a document of {types[0]} holds at most {first.element.most:g} of them")
        kinds = [known[kind][1] for kind in types]
        kinds += [first] * (first.element.least - len(kinds))
        chance, causes = random.Random(f"{seed} {types[0]} {len(types)} {sorted(invalid)[:9]}"), []
        for manner in _MANNERS:
            try:
                return _Draft(form, chance, manner, created).sample(kinds, invalid, values or {}, inside)
            except NoValue as error:
                causes.append(self._lack(error))
            except NoSample as error:
                causes.append(f"the schemas refuse the result: {str(error).rstrip('.')}. Give values that fit {_WHERE}")
        body = first.element.find(first.body[: -1 if first.value else None])[0]
        raise NoSample(f"no sample can be made of {types[0]}{self._file_of(body.type, ' ({})')}: {causes[1]}")

    def _known(self, kind: str) -> tuple[Form, Kind]:
        if kind in self._named:
            form, name = self._named[kind]
            return form, form.kinds[name]
        for name, (form, own) in self._named.items():
            if name.lower() == kind.lower():
                return form, form.kinds[own]
        for form in dict.fromkeys(form for form, _ in self._named.values()):
            if other := next((each for name, each in form.other_names.items() if name.lower() == kind.lower()), None):
                return form, other
        raise HubError(f"schema set {self.schemas.name} has no type {kind}; it has {', '.join(self.types)}")

    def _lack(self, error: NoValue) -> str:
        names = [] if error.component is None else type_names(error.component)
        place = "".join(f", of the type {each}" for each in names[:1]) + self._file_of(error.component, " in {}")
        return f'{error}{place}. Give one {_WHERE}: "{error.name}" = "VALUE"'

    def _file_of(self, component: Any, wording: str) -> str:
        path = component is not None and self.schemas.xsds.original_of(Path(component.schema.url or "").name)
        return wording.format(path.relative_to(self.schemas.folder).as_posix()) if path else ""


class _Draft:
    """One try at a document."""

    def __init__(self, form: Form, chance: random.Random, manner: Manner, created: datetime) -> None:
        assert isinstance(form.part, DocumentPart)
        self._form, self._part, self._chance, self._created = form, form.part, chance, created
        self._manifest, self._paths = form.schemas.manifest, form.part.layout.values
        others = {key: text for key, text in self._manifest.samples.items() if key not in self._paths}
        self._builder = Builder(chance, form.part.namespace, others, manner)

    def sample(
        self,
        kinds: Sequence[Kind],
        invalid: Collection[int],
        given: Mapping[str, str | None],
        inside: Sequence[Mapping[str, str]],
    ) -> Sample:
        form, make = self._form, self._builder
        owns = [inside[position] if position < len(inside) else {} for position in range(len(kinds))]
        wanted = self._envelope(kinds[0], given) | self._inside(kinds[0], owns[0], from_root=True)
        wanted |= {field.path[1:]: text for field, text in form.counted(len(kinds)).items()}
        root = make.build(form.root.declaration, wanted, [each.path[1:] for each in form.transactions])
        if not form.is_whole and make.slot.getparent() is None:
            raise NoSample(f"{self._part.transaction} cannot stand beside the envelope's paths")
        spared, transactions = {make.placed.get(path, "") for path in wanted}, [root] if form.is_whole else []
        for number, (kind, own) in enumerate(() if form.is_whole else zip(kinds, owns, strict=True), 1):
            transactions.append(self._transaction(kind, number, own))
            make.slot.addprevious(transactions[-1])
        _detach(make.slot)
        make.finish(root)
        found = reading.read(io.BytesIO(content := _written(root)), [form.schemas], _NO_LIMITS)
        judged = judgement.judge(found, io.BytesIO)
        if faults := [*judged.problems, *(each[0] for each in judged.faults.values())]:
            raise NoSample(faults[0].text)
        if len(found.contents.references) != len(kinds) or found.is_acknowledgement:
            raise NoSample(f"{self._part.transaction or 'its root'} does not find its transactions")
        for position in sorted(invalid):
            _spoil(
                transactions[position], kinds[position], {*spared, found.contents.references[position]}, self._chance
            )
        return Sample(
            _written(root) if invalid else content, found.value("reference"), tuple(found.contents.references)
        )

    def _envelope(self, kind: Kind, values: Mapping[str, str | None]) -> dict[Steps, str | None]:
        manifest, part = self._manifest, self._part
        defaults = {**_PARTIES, "reference": f"D-{self._chance.randrange(10**9):09}"}
        given: dict[str, str | None] = dict.fromkeys(name for name in self._paths if name.startswith("reference"))
        given |= {name: Suggested(value) for name, value in defaults.items()}
        given |= manifest.sides(kind.name, *(values.get(side) or _PARTIES[side] for side in _PARTIES))
        given |= {"version": manifest.version} if manifest.version else {}
        given |= manifest.samples | {name: value for name, value in values.items() if value is not None}
        given |= split(given["reference"] or "", len(part.reference))
        wanted = self._usual(given["sender"] or "", given["recipient"] or "")
        for name in (name for name in given if name in self._paths):
            if field := self._form.field(self._paths[name]):
                text = given[name] or wanted.get(field.path[1:])
                wanted[field.path[1:]] = Suggested(text) if text and name in part.extra else text
            elif name not in part.extra:
                raise NoSample(f"the schema has no {self._paths[name]} that holds text")
        return wanted

    def _usual(self, sender: str, recipient: str) -> dict[Steps, str | None]:
        """The set's defaults and the creation time, wherever [samples] says nothing."""
        usual = self._manifest.usual(self._part, sender, recipient)
        usual |= {path: spellings.spell(self._created, spelling) for path, spelling in self._part.created.items()}
        return {
            field.path[1:]: Suggested(text)
            for path, text in usual.items()
            if (field := self._form.field(path)) and self._builder.given_for(field.path, field.type) is None
        }

    def _inside(self, kind: Kind, given: Mapping[str, str], *, from_root: bool) -> dict[Steps, str | None]:
        """Each value goes to the first of its paths that this type has, in the envelope or in the transaction."""
        wanted: dict[Steps, str | None] = {}
        for name, text in given.items():
            paths = {"account": self._part.accounts, "answers": self._part.answers}.get(name, [name])
            for path in paths:
                is_from_root = self._form.is_whole or path.startswith("/")
                top = self._form.root if is_from_root else kind.node
                if found := top.find(steps(path.lstrip("/"))):
                    wanted |= {found[0].path[len(top.path) :]: text or None} if is_from_root == from_root else {}
                    break
        return wanted

    def _transaction(self, kind: Kind, number: int, inside: Mapping[str, str]) -> Element:
        wanted = {kind.body: kind.value} | self._inside(kind, inside, from_root=False)
        if kind.reference:
            given = self._manifest.samples.get("transaction_reference")
            text = builder.filled(given or "T-{random}-{n}", number, self._chance)
            wanted[kind.reference.path[len(kind.element.path) :]] = text if given else Suggested(text)
        return self._builder.build(kind.element.declaration, wanted)


def _written(root: Element) -> bytes:
    etree.indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="UTF-8") + b"\n"


def _spoil(transaction: Element, kind: Kind, spared: Container[str], chance: random.Random) -> None:
    """Try faults until the schema refuses one. References and parties are spared, to tell which it was."""

    prefixes = {prefix or "": namespace for prefix, namespace in transaction.nsmap.items()}

    def errors(element: Element) -> int:
        return sum(1 for _ in kind.element.declaration.iter_errors(element, namespaces=prefixes))

    before, elements = errors(transaction), list(transaction.iter())
    for _ in range(50):
        position, fault = chance.randrange(len(elements)), chance.choice(("value", "value", "missing", "stranger"))
        text = chance.choice(("2026-02-30", "n/a", "12,50", ""))
        trial = copy.deepcopy(transaction)
        is_spared = not len(elements[position]) and elements[position].text in spared
        if not is_spared and _damage(list(trial.iter())[position], fault, text) and errors(trial) > before:
            _damage(elements[position], fault, text)
            return
    raise Unspoilable(f"the schema accepts anything in {kind.name}, so it cannot be made invalid")


def _damage(victim: Element, fault: str, text: str) -> bool:
    """Whether this element can have that fault."""
    if fault == "stranger":
        victim.append(victim.makeelement(etree.QName(etree.QName(victim).namespace, "Unexpected").text))
    elif len(victim) or not victim.text or (fault == "missing" and victim.getparent() is None):
        return False
    elif fault == "value":
        victim.text = text
    else:
        _detach(victim)
    return True


def _detach(element: Element) -> None:
    if (parent := element.getparent()) is not None:
        parent.remove(element)
