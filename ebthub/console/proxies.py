"""Behind a reverse proxy, which may offer the console under any path."""

import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from pydantic import IPvAnyNetwork

from ebthub.web.messages import Request, Response


def passed_one(request: Request) -> bool:
    """By default nginx adds no header, but it still speaks HTTP/1.0."""
    signs = ("x-forwarded-", "forwarded", "x-real-ip", "via")
    return request.is_http_10 or any(name.startswith(signs) for name in request.headers)


def with_clients_address(request: Request, trusted: Sequence[IPvAnyNetwork]) -> Request:
    """Each proxy adds the address that it saw.

    The last that is no trusted proxy's is the first that cannot be forged.
    """
    address = request.address
    with suppress(ValueError):
        for earlier in reversed(request.headers.get("x-forwarded-for", "").split(",")):
            if not any(ipaddress.ip_address(address) in network for network in trusted):
                break
            address = str(ipaddress.ip_address(earlier.strip()))
    return replace(request, address=address)


def with_relative_links(response: Response, path: str) -> Response:
    """Pages are written with links from the root. Text from outside has its quotes escaped, so cannot look like one."""
    root = "../" * (path.count("/") - 1) or "./"
    headers = [(name, root + value[1:] if name == "Location" else value) for name, value in response.headers]
    body = response.body
    if isinstance(body, bytes) and response.content_type.startswith("text/html"):
        body = re.sub(rb'( (?:href|action)=")/', rb"\1" + root.encode(), body)
    return replace(response, headers=headers, body=body)
