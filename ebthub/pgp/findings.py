"""Judge a message by what GnuPG has reported of it."""

from collections.abc import Collection, Sequence

from ebthub.pgp import validity
from ebthub.pgp.faults import InvalidSigner, NotDecrypted, NotVerified, WrongRecipient
from ebthub.pgp.gpg import Report
from ebthub.pgp.keys import PublicKey
from ebthub.pgp.legacy import Legacy
from ebthub.pgp.validity import Part, Unfit, Use

_OLD_CIPHERS = {"1": "IDEA", "2": "3DES", "3": "CAST5", "4": "Blowfish"}
_OLD_DIGESTS = {"2": "SHA-1", "3": "RIPEMD-160"}
_SIGNATURE_FAULTS = {
    "BADSIG": "its signature does not match its content",
    "REVKEYSIG": "it is signed with a revoked key",
    "EXPKEYSIG": "it is signed with an expired key",
    "EXPSIG": "its signature has expired",
}


def require_decrypted(report: Report, allow: Collection[Legacy], *, is_aead: bool) -> None:
    """GnuPG 2.2 reports an AEAD message as it reports one with no integrity packet, so the caller must tell."""
    details = report.all("DECRYPTION_INFO")
    if not details:
        wanted = [line[0] for line in report.all("ENC_TO")]
        if wanted and len(report.all("NO_SECKEY")) == len(wanted):
            raise WrongRecipient(f"it is encrypted for key {', '.join(wanted[:3])}, which is not ours")
        if report.has("PLAINTEXT"):
            raise NotDecrypted("it is not encrypted")
        raise NotDecrypted("it is damaged, or is not an OpenPGP message encrypted for our key")
    integrity, cipher = details[0][:2]
    if integrity == "0" and not is_aead and Legacy.NO_MDC not in allow:
        raise NotDecrypted(f"it has no integrity packet (MDC); {Legacy.NO_MDC.hint}")
    if report.has("BADSIG") and not report.has("BADMDC"):
        # GnuPG stops at a bad signature, before it says how decryption ended.
        raise NotVerified(_SIGNATURE_FAULTS["BADSIG"])
    damaged = any(report.has(word) for word in ("DECRYPTION_FAILED", "BADMDC", "NODATA"))
    if damaged or not report.has("DECRYPTION_OKAY"):
        raise NotDecrypted("it was damaged or cut short after it was encrypted")
    if cipher in _OLD_CIPHERS and Legacy.OLD_CIPHER not in allow:
        raise NotDecrypted(f"its cipher, {_OLD_CIPHERS[cipher]}, is outdated; {Legacy.OLD_CIPHER.hint}")


def require_signer(report: Report, keys: Sequence[PublicKey], allow: Collection[Legacy], at: float) -> str:
    if report.has("BADSIG"):
        raise NotVerified(_SIGNATURE_FAULTS["BADSIG"])
    if len(report.all("PLAINTEXT")) != 1 or any(line[0] == "proc_pkt.plaintext" for line in report.all("ERROR")):
        raise NotVerified("it does not hold exactly one signed document")
    return signer(report, keys, allow, at)


def signer(report: Report, keys: Sequence[PublicKey], allow: Collection[Legacy], at: float) -> str:
    own = {key.fingerprint: key for key in keys}
    standing = ""
    for keyword, *fields in report.lines:
        if keyword == "GOODSIG" or keyword in _SIGNATURE_FAULTS:
            standing = keyword
        # VALIDSIG also follows a signature by an expired or revoked key; its last field is the primary key.
        elif keyword == "VALIDSIG" and standing in ("GOODSIG", "EXPKEYSIG") and fields[-1] in own:
            signing_part(own[fields[-1]], bytes.fromhex(fields[0][-16:]), at, int(fields[2]))
            if fields[7] in _OLD_DIGESTS and Legacy.SHA1 not in allow:
                raise NotVerified(f"its signature uses {_OLD_DIGESTS[fields[7]]}; {Legacy.SHA1.hint}")
            return fields[-1]
    if standing in _SIGNATURE_FAULTS:
        raise (InvalidSigner if "KEY" in standing else NotVerified)(_SIGNATURE_FAULTS[standing])
    for fields in report.all("ERRSIG"):
        if fields[5] != "9":
            raise NotVerified("its signature uses an algorithm, or bears a date, that cannot be accepted")
    if strangers := report.all("ERRSIG") + report.all("GOODSIG"):
        raise NotVerified(f"it is signed with key {strangers[0][0]}, which is not registered for the sender")
    raise NotVerified("it is not signed")


def signing_part(key: PublicKey, key_id: bytes, at: float, signed_at: float) -> Part:
    """The part that has made a signature. Raises InvalidSigner if its signatures do not count at this time."""
    cause = "that subkey has expired, is revoked, or may not sign"
    try:
        for part in validity.usable(key, Use.SIGN, at, signed_at=signed_at):
            if part.key_id == key_id:
                return part
    except Unfit as error:
        cause = str(error)
    found = [part for part in validity.parts(key.material, at) if part.is_primary or part.key_id == key_id]
    if key.revoked or any(part.is_revoked for part in found):
        raise InvalidSigner(_SIGNATURE_FAULTS["REVKEYSIG"])
    if key.retired_at is None and any(at >= part.ends for part in found):
        raise InvalidSigner(_SIGNATURE_FAULTS["EXPKEYSIG"])
    raise InvalidSigner(f"it is signed with key {key.fingerprint}, which does not count: {cause}")
