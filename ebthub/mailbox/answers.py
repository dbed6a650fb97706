"""Write Response XML (schemas/Response.xsd)."""

from collections.abc import Iterable
from email.utils import formatdate
from http import HTTPStatus

from lxml import etree

from ebthub.basics.text import one_line

CONTENT_TYPE = "text/xml; charset=UTF-8"
Element = etree._Element


def element(tag: str, text: str | None = None, children: Iterable[Element] = (), /, **attributes: str) -> Element:
    made = etree.Element(tag, {name: one_line(value, 1000) for name, value in attributes.items()})
    made.text = text and one_line(text, 1000)
    made.extend(children)
    return made


def response(status: int, request_type: str, now: float, content: Element) -> bytes:
    head = [
        element("STATUS_CODE", str(status)),
        element("REASON_PHRASE", HTTPStatus(status).phrase),
        element("REQUEST_TYPE", request_type),
        element("TIMESTAMP", formatdate(now, usegmt=True)),
    ]
    root = element("RESPONSE", None, [element("HTTP_RESPONSE", None, head), content])
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + etree.tostring(root, encoding="UTF-8", pretty_print=True)
