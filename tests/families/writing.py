"""Short ways to write XSDs, and a family as its publisher would hand it over."""

import io
import zipfile
from dataclasses import dataclass, field

from tests.support.commands import ebthub

MANY, ANY, OPTIONAL = 'maxOccurs="unbounded"', 'minOccurs="0" maxOccurs="unbounded"', 'minOccurs="0"'


def schema(*body, namespace="", qualified=True, more="", encoding="UTF-8"):
    """Unprefixed names are of its own namespace, as in most published families."""
    named = f'targetNamespace="{namespace}" xmlns="{namespace}"' if namespace else ""
    form = 'elementFormDefault="qualified"' if qualified else ""
    head = f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema" {named} {form} {more}>'
    return "\n".join([f'<?xml version="1.0" encoding="{encoding}"?>', head, *body, "</xs:schema>"]).encode(encoding)


def include(*locations):
    return "".join(f'<xs:include schemaLocation="{each}"/>' for each in locations)


def leaf(name, kind="xs:string", more=""):
    return f'<xs:element name="{name}" type="{kind}" {more}/>'


def attribute(name, kind="xs:string", more='use="required"'):
    return f'<xs:attribute name="{name}" type="{kind}" {more}/>'


def sequence(*members, more=""):
    return f"<xs:sequence {more}>{''.join(members)}</xs:sequence>"


def choice(*members, more=""):
    return f"<xs:choice {more}>{''.join(members)}</xs:choice>"


def _content(members):
    attributes = [each for each in members if each.startswith(("<xs:attribute", "<xs:anyAttribute"))]
    return sequence(*(each for each in members if each not in attributes)) + "".join(attributes)


def group(name, *members, more="", rules=""):
    return f'<xs:element name="{name}" {more}><xs:complexType>{_content(members)}</xs:complexType>{rules}</xs:element>'


def complex_type(name, *members, base="", more=""):
    content = _content(members)
    if base:
        content = f'<xs:complexContent><xs:extension base="{base}">{content}</xs:extension></xs:complexContent>'
    return f'<xs:complexType name="{name}" {more}>{content}</xs:complexType>'


def with_attributes(name, base, *attributes):
    extension = f'<xs:extension base="{base}">{"".join(attributes)}</xs:extension>'
    return f'<xs:complexType name="{name}"><xs:simpleContent>{extension}</xs:simpleContent></xs:complexType>'


def simple(name, base="xs:string", *values, **facets):
    """A value may be a pair of a code and what it means."""
    pairs = (each if isinstance(each, tuple) else (each, "") for each in values)
    note = "<xs:annotation><xs:documentation>{}</xs:documentation></xs:annotation>"
    inside = [f'<xs:enumeration value="{code}">{said and note.format(said)}</xs:enumeration>' for code, said in pairs]
    inside += [f'<xs:{facet} value="{value}"/>' for facet, value in facets.items()]
    return (
        f'<xs:simpleType name="{name}"><xs:restriction base="{base}">{"".join(inside)}</xs:restriction></xs:simpleType>'
    )


@dataclass
class Family:
    name: str
    xsds: dict[str, bytes]
    documents: list[bytes]
    acknowledgement: bytes | None
    # What is true of the first document.
    sender: str
    recipient: str
    reference: str
    kind: str
    account: str
    # A change of its bytes that makes it invalid, and the verdict that it then earns.
    fault: tuple[bytes, bytes]
    verdict: str
    # The type that accepts it, if it is a request.
    reply: str | None = None
    sends_accept: bool = True
    # The sample acknowledgement's own words, none of which belongs in a template.
    own_words: list[str] = field(default_factory=list)

    @property
    def faulty(self):
        assert self.fault[0] in self.documents[0]
        return self.documents[0].replace(*self.fault)

    def publish(self, folder):
        """Returns the arguments of `schemas draft`."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "published.zip").write_bytes(zipped(self.xsds))
        arguments = [folder / "published.zip"]
        for number, content in enumerate(self.documents):
            (folder / f"document-{number}.xml").write_bytes(content)
            arguments += ["--sample", folder / f"document-{number}.xml"]
        if self.acknowledgement:
            (folder / "answer.xml").write_bytes(self.acknowledgement)
            arguments += ["--acknowledgement", folder / "answer.xml"]
        return [*arguments, "--output", folder / self.name]

    def draft(self, folder, *further, code=0):
        return ebthub("schemas", "draft", *self.publish(folder), *further, code=code)

    def drafted(self, folder):
        self.draft(folder)
        return folder / self.name


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()
