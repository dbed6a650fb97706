"""What has been mutually agreed with a partner. It is kept in the party's options."""

from typing import Literal

from pydantic import BaseModel

from ebthub.core.parties.parties import Party

# "optional" takes the element if it comes, and misses it if it does not.
Agreement = Literal["optional", "required", "off"]
VERSIONS = ("1.4", "1.5", "1.6", "1.64", "1.7", "1.8", "1.9", "2.0", "2.1", "2.2", "3.0", "3.1", "3.2", "4.0")
FORMATS = ("X12", "FF", "XML")


class Terms(BaseModel, frozen=True):
    version: str | None = None
    usage: Literal["test", "production", "either"] = "either"
    formats: tuple[str, ...] = FORMATS
    signed_receipts: Agreement = "optional"
    refnum: Agreement = "optional"
    transaction_set: Agreement = "optional"
    transaction_sets: tuple[str, ...] = ()
    # Whether a mismatch over signed receipts is an error or only a warning; the standard has codes for both.
    strict: bool = False
    signed_notifications: bool = False
    sign_headers: bool = False
    content_type_line: bool = False

    @classmethod
    def of(cls, partner: Party) -> "Terms":
        return cls.model_validate(partner.options)

    @property
    def uses_refnum_orig(self) -> bool:
        return self.version == "4.0" and self.refnum != "off"


def same(one: str, other: str) -> bool:
    """Of ids and codes, which translators pad, and put in either case."""
    return one.strip().upper() == other.strip().upper()


def owns_isa_id(party: Party, isa_id: str) -> bool:
    if agreed := party.options.get("isa_id"):
        return same(isa_id, agreed)
    return bool(party.duns and same(isa_id[:9], party.duns[:9]))


def owns_gs_id(party: Party, gs_id: str) -> bool:
    return same(gs_id, party.options.get("gs_id") or gs_id)
