"""The transport's error (EEDM) and warning (WEDM) codes. After a warning, processing goes on."""

import re

from ebthub.basics.errors import HubError
from ebthub.basics.text import one_line

OK = "ok"
DESCRIPTIONS = {
    "EEDM100": "Missing from Common Code Identifier",
    "EEDM101": "Missing to Common Code Identifier",
    "EEDM102": "Missing input format",
    "EEDM103": "Missing data file",
    "EEDM104": "Missing transaction set",
    "EEDM105": "Invalid from Common Code Identifier",
    "EEDM106": "Invalid to Common Code Identifier",
    "EEDM107": "Invalid input format",
    "EEDM108": "Invalid transaction set",
    "EEDM109": "No parameters supplied",
    "EEDM110": "Invalid version",
    "EEDM111": "Missing version",
    "EEDM112": "receipt-security-selection not mutually agreed",
    "EEDM113": "Invalid receipt-security-selection",
    "EEDM114": "Missing receipt-disposition-to",
    "EEDM115": "Invalid receipt-disposition-to",
    "EEDM116": "Missing receipt-report-type",
    "EEDM117": "Invalid receipt-report-type",
    "EEDM118": "Missing receipt-security-selection",
    "EEDM119": "Mutually agreed element, refnum, not present",
    "EEDM120": "Mutually agreed element, refnum-orig, not present",
    "EEDM121": "Duplicate refnum",
    "EEDM601": "Public key invalid",
    "EEDM602": "File not encrypted",
    "EEDM603": "Encrypted file truncated",
    "EEDM604": "Encrypted file not signed or signature not matched",
    "EEDM699": "Decryption Error",
    "EEDM701": "EDM party not associated with EDI party",
    "EEDM702": "Data Structure Error",
    "EEDM703": "Data set exchange not established for Trading Partner",
    "EEDM999": "System error",
    "WEDM100": "Transaction set sent not mutually agreed",
    "WEDM102": "receipt-security-selection not mutually agreed",
    "WEDM103": "Missing receipt-security-selection",
    "WEDM104": "Element refnum received, not mutually agreed; ignored",
    "WEDM105": "Element refnum-orig received, not mutually agreed; ignored",
}


class Fault(HubError):
    def __init__(self, code: str, detail: str = "") -> None:
        super().__init__(one_line(detail, 2000) or DESCRIPTIONS[code])
        self.code = code
        self.status = status(code, detail)


def status(code: str, detail: str = "") -> str:
    return f"{code}:{DESCRIPTIONS[code]}" + (f";{one_line(detail, 80)}" if detail else "")


def code_of(request_status: str) -> str | None:
    """ "ok", or a code, or None if it is neither."""
    found = re.match(r"ok\b|[EW]EDM ?[0-9]{3}", request_status, re.I)
    return found and (OK if len(found[0]) == 2 else found[0].upper().replace(" ", ""))
