"""Where the console is."""

from ebthub.basics.errors import HubError
from ebthub.config import Settings
from ebthub.core.hub import Tx
from ebthub.core.parties import operators
from ebthub.web.listener import url_of


def url(settings: Settings) -> str:
    console = settings.console
    if console.port is None:
        raise HubError("the console is off; set console.port")
    return (console.url or "").rstrip("/") or url_of(
        console.host, console.port, scheme="https" if console.uses_tls else "http"
    )


def one_time_link(tx: Tx, name: str) -> str:
    return f"{url(tx.settings)}/login/once?ticket={operators.issue(tx, name, operators.Ticket.LINK)}"
