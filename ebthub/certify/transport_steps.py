"""Steps that hold for any market: connecting, and TLS."""

import ssl
from typing import Literal

from ebthub.basics.text import one_line
from ebthub.certify.scenarios import Incident, NeedsPerson, Step
from ebthub.certify.session import Session

_VERSIONS = {
    "1.0": ssl.TLSVersion.TLSv1,
    "1.1": ssl.TLSVersion.TLSv1_1,
    "1.2": ssl.TLSVersion.TLSv1_2,
    "1.3": ssl.TLSVersion.TLSv1_3,
}


class Connect(Step):
    def expected(self, session: Session) -> str:
        return "It accepts a TCP connection"

    def perform(self, session: Session, deadline: float) -> str:
        with session.probe.tcp(deadline):
            return "connected to {}, port {}".format(*session.probe.address)


class Handshake(Step):
    version: Literal["1.0", "1.1", "1.2", "1.3"] | None = None
    refused: bool = False

    def expected(self, session: Session) -> str:
        name = f"TLS {self.version or ''}".strip()
        return (
            f"It refuses {name}"
            if self.refused
            else f"It completes {name} with a current, trusted certificate for its name"
        )

    def perform(self, session: Session, deadline: float) -> str:
        context = session.probe.only(_VERSIONS[self.version]) if self.version else None
        try:
            with session.probe.tls(deadline, context) as connection:
                end = (connection.getpeercert() or {}).get("notAfter")
                observed = f"{connection.version()}, certificate valid until {end}"
        except ssl.SSLCertVerificationError as error:
            raise Incident(f"its certificate is not accepted: {error.verify_message}") from None
        except OSError as error:
            reason = getattr(error, "reason", None) or one_line(str(error))
            if reason in ("NO_PROTOCOLS_AVAILABLE", "NO_CIPHERS_AVAILABLE"):
                raise NeedsPerson("this machine's TLS library cannot offer that version") from None
            if not self.refused or isinstance(error, TimeoutError):
                raise Incident(f"the handshake failed: {reason}") from None
            return f"refused: {reason}"
        if self.refused:
            raise Incident(f"it agreed to {observed}")
        return observed


class PlainHttp(Step):
    def expected(self, session: Session) -> str:
        return "It does not serve a request that comes without TLS"

    def perform(self, session: Session, deadline: float) -> str:
        with session.probe.tcp(deadline) as connection:
            try:
                connection.sendall(session.probe.request({}, b""))
                first = connection.recv(1024).partition(b"\r\n")[0]
            except OSError:
                first = b""
        # A front end may explain in clear, with a 400, that TLS is needed.
        if first.startswith(b"HTTP/") and b" 400" not in first:
            raise Incident(f"it answered in clear: {one_line(first.decode('latin-1'), 80)}")
        return "not served"


KINDS: dict[str, type[Step]] = {"connect": Connect, "handshake": Handshake, "plain-http": PlainHttp}
