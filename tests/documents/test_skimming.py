import io
import random
from unittest import mock

import pytest

from ebthub.config import Limits
from ebthub.documents import outline, reading, skimming, xml_stream
from ebthub.documents.paths import Layout
from ebthub.documents.schema_set import bundled
from ebthub.documents.xml_stream import Unreadable
from tests.support.documents import answer_to, comparable, document, enrolment

CASES = 1000
TEXTS = ["x", "y", " ", "\r\n", "&amp;", "&#32;", "<![CDATA[ ]]>", "<!--c-->", "<?p?>", "z" * 200]
ATTRIBUTES = ["", ' r="1"', ' r=" 2\n"', ' r="" k="K"', ' n:r="3"']


def element(chance, depth):
    """Few names, so that paths often fit. Now and then a value has elements inside it."""
    name = chance.choice(["", "n:"]) + chance.choice("abt" if depth else "tu")
    if name[-1] in "tu" and chance.random() < 0.99:
        content = chance.choices(TEXTS, k=chance.randrange(4))
    else:
        content = [element(chance, max(depth - 1, 0)) + chance.choice(["", "\n "]) for _ in range(chance.randrange(5))]
    return f"<{name}{chance.choice(ATTRIBUTES)}>{''.join(content)}</{name}>"


def any_layout(chance):
    def path(steps, ends):
        return "/".join([*chance.choices(steps, k=chance.randrange(3)), chance.choice(ends)])

    values = {"sender": chance.choice(["t", "@k", "t/@r"]), "status": chance.choice(["@r", "*", "u"])}
    inner = {"reference": path("ab", ["t", "@r", "*"]), "kind": chance.choice(["*", ".", "@k", "a/*"])}
    accounts = [path("ab*", ["t", "u", "@r"]) for _ in range(chance.randrange(4))]
    inner["answers"] = path("ab*", ["t", "u", "@k"])
    return Layout(values, chance.choice(["a", "a/b", "b/*"]), inner, accounts)


def skim(content, layout, root, limits=None):
    return skimming.read(io.BytesIO(content), layout, root, limits or Limits(), lambda: False)


def test_whatever_is_skimmed_is_what_the_outline_finds():
    chance, skimmed = random.Random(1), []
    for _ in range(CASES):
        layout, body = any_layout(chance), "".join(element(chance, 4) for _ in range(5))
        content = f'<root xmlns:n="urn:n" r="0">{body}</root>'.encode()
        with mock.patch.object(xml_stream.chunks, "__defaults__", (chance.choice([7, 200, 65536]),)):
            found = skim(content, layout, "root")
        if found:
            assert comparable(found) == comparable(outline.read(io.BytesIO(content), layout, Limits()).contents)
            skimmed.append(found)
    assert CASES > len(skimmed) > sum(bool(each.accounts and each.answers) for each in skimmed) > CASES / 30


@pytest.mark.parametrize(
    "content", [document(*map(enrolment, "abc" * 200)), answer_to("D")], ids=["document", "answer"]
)
def test_a_plain_one_needs_no_outline(content):
    with mock.patch.object(outline, "read", None):
        found = reading.read(io.BytesIO(content), [bundled()], Limits())
    found.file.seek(7)
    assert comparable(found.contents) == comparable(found.outline.contents)
    assert found.file.tell() == 7


@pytest.mark.parametrize(
    ("content", "limits", "cause"),
    [
        (document(enrolment(), enrolment()), {"transactions": 1}, "more than the limit of 1"),
        (document("<a>" * 8 + "</a>" * 8), {"xml_depth": 8}, "nest past the limit of 8"),
        (document("<x:a/>"), {}, "unbound prefix"),
        (document("&other;").replace(b"<PIPED", b'<!DOCTYPE a SYSTEM "a.dtd"><PIPED', 1), {}, "entities and DTD"),
        (document(enrolment(name="x" * 9_000_000)), {}, "past the limit of 8 MB"),
        (document("<a\u2070/>"), {}, "a character that XML does not allow"),
        (document() + b"x", {}, "junk after"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_or_a_limit_is_left_to_the_outline(content, limits, cause):
    with pytest.raises(Unreadable, match=cause):
        reading.read(io.BytesIO(content), [bundled()], Limits(**limits))
