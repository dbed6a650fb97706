"""An HTTP proxy that TLS is tunnelled through."""

import base64
import ipaddress
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from ebthub.basics.errors import HubError


@dataclass(frozen=True)
class Proxy:
    host: str
    port: int
    headers: dict[str, str] = field(repr=False)

    @classmethod
    def at(cls, url: str, origin: str) -> "Proxy":
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            host, port = parts.hostname if parts.scheme == "http" else None, parts.port or 80
        except ValueError:
            host = None
        if not host:
            raise HubError(f"{origin} must be like http://HOST:PORT")
        login = base64.b64encode(f"{unquote(parts.username or '')}:{unquote(parts.password or '')}".encode()).decode()
        return cls(host, port, {"Proxy-Authorization": f"Basic {login}"} if parts.username else {})


# Takes a server's HOST or HOST:PORT.
Choice = Callable[[str], Proxy | None]


def of_the_system(server: str) -> Proxy | None:
    """By HTTPS_PROXY and NO_PROXY, or else the settings of Windows or macOS."""
    found = urllib.request.getproxies()
    if not (url := found.get("https")) or _is_listed(server, found.get("no", "").replace(",", " ").split()):
        return None
    return None if urllib.request.proxy_bypass(server) else Proxy.at(url, "HTTPS_PROXY")


def of_settings(url: str | None, direct: Sequence[str], server: str) -> Proxy | None:
    return Proxy.at(url, "peers.proxy") if url and not _is_listed(server, direct) else None


def _is_listed(server: str, entries: Sequence[str]) -> bool:
    """An entry is `*`, a domain with all below it, an address or a network. A name is not looked up to match those."""
    parts = urlsplit(f"//{server}")
    host = (parts.hostname or "").rstrip(".")
    for entry in entries:
        name = entry.lower().removesuffix(f":{parts.port or 443}") if "::" not in entry or "]" in entry else entry
        name = name.replace("[", "").replace("]", "")
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            if f".{host}".endswith("." + name.lstrip("*").strip(".")):
                return True
        else:
            with suppress(ValueError):
                if address in ipaddress.ip_network(name, strict=False):
                    return True
    return "*" in entries
