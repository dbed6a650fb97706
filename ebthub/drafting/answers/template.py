"""Write an acknowledgement's template, in the order of its schema."""

from collections.abc import Iterator, Sequence
from xml.sax.saxutils import escape

from ebthub.drafting.answers.plan import Plan
from ebthub.drafting.fields import Field

_XML = "http://www.w3.org/XML/1998/namespace"


def text(root: Field, plan: Plan) -> str:
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *_element(root, plan, ""), ""])


def _element(field: Field, plan: Plan, namespace: str) -> Iterator[str]:
    node, indent, statements = field.node, "  " * len(field.path), plan.statements.get(field, [])
    written = _written(field.children, plan)
    start = f"{indent}<{node.local}" + (f' xmlns="{_literal(node.namespace)}"' if node.namespace != namespace else "")
    start += "".join(_attribute(each, plan, number) for number, each in enumerate(written) if each.node.is_attribute)
    yield from (f"{{% {each} %}}" for each in statements)
    if elements := [each for each in written if not each.node.is_attribute]:
        yield f"{start}>"
        for each in elements:
            yield from _element(each, plan, node.namespace)
        yield f"{indent}</{node.local}>"
    elif field in plan.contents or (node.simple is not None and (node.required or not field.takes(""))):
        yield f"{start}>{_content(field, plan)}</{node.local}>"
    else:
        yield f"{start}/>"
    yield from (f"{{% end{each.split()[0]} %}}" for each in reversed(statements))


def _written(fields: Sequence[Field], plan: Plan) -> list[Field]:
    """Those with a job, those that are required, and one from each choice that must be made."""
    found = {each for each in fields if each.node.tag and (each in plan.wanted or each.node.required)}
    for each in sorted(fields, key=lambda each: not each.is_present):
        if each.node.must_choose and each.node.choice not in {one.node.choice for one in found}:
            found.add(each)
    return [each for each in fields if each in found]


def _attribute(field: Field, plan: Plan, number: int) -> str:
    node, value = field.node, _content(field, plan)
    prefix = "xml:" if node.namespace == _XML else f"a{number}:" if node.namespace else ""
    declared = f' xmlns:a{number}="{_literal(node.namespace)}"' if node.namespace not in ("", _XML) else ""
    if value in node.variants and (namespace := node.variants[value].target_namespace):
        declared, value = f'{declared} xmlns:typed="{_literal(namespace)}"', f"typed:{value}"
    written = f'{declared} {prefix}{node.local}="{value}"'
    for statement in plan.statements.get(field, []):
        written = f"{{% {statement} %}}{written}{{% endif %}}"
    return written


def _content(field: Field, plan: Plan) -> str:
    if isinstance(content := plan.content(field), str):
        return _literal(content)
    if content.is_prose and not field.node.is_attribute:
        return f"{{{{ ({content.jinja}) | text }}}}" if " " in content.jinja else f"{{{{ {content.jinja} | text }}}}"
    return f"{{{{ {content.jinja} }}}}"


def _literal(text: str) -> str:
    """The family's own text, which must not become a part of the template's code."""
    return escape(text, {'"': "&quot;", "{": "&#123;"})
