"""The data elements of a request: which status they earn, and in which order we send them."""

import re
from collections.abc import Mapping

from ebthub.markets.naesb.details import Post
from ebthub.markets.naesb.terms import FORMATS, VERSIONS, Terms, same
from ebthub.markets.naesb.transport import codes
from ebthub.markets.naesb.transport.codes import Fault

FILE = "input-data"
ERROR = "error"
RECEIPT = "gisb-acknowledgement-receipt"
SECURITY = "receipt-security-selection"
_SIGNED = "signed-receipt-protocol=required,pgp-signature;signed-receipt-micalg=required,sha256"
_PARAMETER = re.compile(r"signed-receipt-(protocol|micalg)=(?:required|optional)((?:,[\w-]+)+),?")


def input_format(text: str) -> str | None:
    return next((name for name in (*FORMATS, ERROR) if name.lower() == text.lower()), None)


def judge(fields: Mapping[str, str], has_file: bool, partner: str, to_is_ours: bool, terms: Terms) -> str:
    """The request-status, if it is ok or a warning. Raises Fault for the first error."""

    def require(name: str, missing: str, invalid: str, is_valid: bool, detail: str = "") -> None:
        if not fields.get(name):
            raise Fault(missing)
        if not is_valid:
            raise Fault(invalid, detail)

    if not (fields or has_file):
        raise Fault("EEDM109", "they must come as multipart/form-data")
    kind = input_format(fields.get("input-format", ""))
    require("from", "EEDM100", "EEDM105", same(fields.get("from", ""), partner), "it is not the party that logged in")
    require("to", "EEDM101", "EEDM106", to_is_ours)
    # An error notification need have only four elements.
    if kind != ERROR:
        versions = [terms.version] if terms.version else VERSIONS
        is_known = _version(fields.get("version", "")) in versions
        require("version", "EEDM111", "EEDM110", is_known, f"we take {' '.join(versions)}")
        require("receipt-disposition-to", "EEDM114", "EEDM115", same(fields.get("receipt-disposition-to", ""), partner))
        report_type = fields.get("receipt-report-type", "").lower().replace("ledgment", "ledgement")
        require("receipt-report-type", "EEDM116", "EEDM117", report_type == RECEIPT)
    require("input-format", "EEDM102", "EEDM107", kind is not None)
    if not has_file:
        raise Fault("EEDM103")
    warnings = (
        [] if kind == ERROR else [_security(fields, terms), _transaction_set(fields, terms), _refnums(fields, terms)]
    )
    return next((codes.status(code) for code in warnings if code), codes.OK)


def wants_signature(fields: Mapping[str, str], terms: Terms) -> bool:
    return terms.signed_receipts == "required" or (terms.signed_receipts == "optional" and bool(fields.get(SECURITY)))


def _version(text: str) -> str:
    """It is a decimal number, so 3, 3.0 and 03.00 are one version."""
    found = re.fullmatch(r"v?0*([1-9])(?:\.([0-9]+))?", text, re.I)
    return f"{found[1]}.{(found[2] or '').rstrip('0') or 0}" if found else text


def _require_pgp(selection: str) -> None:
    """Whatever digests it lists: we sign with one that is still sound."""
    parameters = [_PARAMETER.fullmatch(each) for each in selection.replace('"', "").split(";") if each]
    if not all(parameters):
        raise Fault("EEDM113", "each parameter must be name=required or optional, then its values")
    if not any(each and each[1] == "protocol" and "pgp-signature" in each[2].split(",") for each in parameters):
        raise Fault("EEDM113", "signed-receipt-protocol must offer pgp-signature")


def _security(fields: Mapping[str, str], terms: Terms) -> str | None:
    asked = "".join(fields.get(SECURITY, "").split()).lower()
    if asked and terms.signed_receipts == "off":
        error, warning = "EEDM112", "WEDM102"
    elif not asked and terms.signed_receipts == "required":
        error, warning = "EEDM118", "WEDM103"
    else:
        if asked:
            _require_pgp(asked)
        return None
    if terms.strict:
        raise Fault(error)
    return warning


def _transaction_set(fields: Mapping[str, str], terms: Terms) -> str | None:
    given = fields.get("transaction-set")
    if not given and terms.transaction_set == "required":
        raise Fault("EEDM104")
    if given and terms.transaction_set == "off":
        return "WEDM100"
    if given and (len(given) > 16 or not any(same(given, each) for each in terms.transaction_sets or [given])):
        raise Fault("EEDM108")
    return None


def _refnums(fields: Mapping[str, str], terms: Terms) -> str | None:
    refnum = fields.get("refnum")
    if terms.refnum == "off":
        return "WEDM104" if refnum else "WEDM105" if fields.get("refnum-orig") else None
    if not refnum and terms.refnum == "required":
        raise Fault("EEDM119")
    if len(refnum or "") > 40:
        raise Fault("EEDM119", "refnum is over 40 characters")
    if terms.uses_refnum_orig and refnum and not fields.get("refnum-orig"):
        raise Fault("EEDM120")
    # Some gateways always send it. Where it only repeats refnum, nothing is ignored.
    says_more = (fields.get("refnum-orig") or refnum) != refnum
    return "WEDM105" if says_more and not terms.uses_refnum_orig else None


def to_send(
    details: Post, partner: str, terms: Terms, refnum: str, first_refnum: str
) -> tuple[dict[str, str], dict[str, str]]:
    """The required elements, which go before the file, and the agreed ones, which go after it."""
    required = {
        "from": details.sender,
        "to": partner,
        "version": terms.version or "1.6",
        "receipt-disposition-to": details.sender,
        "receipt-report-type": RECEIPT,
        "input-format": details.format,
    }
    agreed = {
        "transaction-set": terms.transaction_set != "off"
        and (details.transaction_set or "".join(terms.transaction_sets[:1])),
        SECURITY: terms.signed_receipts == "required" and _SIGNED,
        "refnum": terms.refnum != "off" and (refnum if terms.uses_refnum_orig else first_refnum),
        "refnum-orig": terms.uses_refnum_orig and first_refnum,
    }
    return required, {name: value for name, value in agreed.items() if isinstance(value, str) and value}
