"""An HTTP proxy that TLS is tunnelled through."""

import base64
import urllib.request
from collections.abc import Callable, Sequence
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
    url = urllib.request.getproxies().get("https")
    return Proxy.at(url, "HTTPS_PROXY") if url and not urllib.request.proxy_bypass(server) else None


def of_settings(url: str | None, direct: Sequence[str], server: str) -> Proxy | None:
    is_direct = urllib.request.proxy_bypass_environment(server, {"no": ",".join(direct)})  # type: ignore[attr-defined]
    return Proxy.at(url, "peers.proxy") if url and not is_direct else None
