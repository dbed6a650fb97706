"""Hold the archive against the audit trail, and the trail against its own chain."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import func, select

from ebthub.basics.errors import HubError
from ebthub.core import audit
from ebthub.core.custody import mailboxes, messages, payloads
from ebthub.core.custody.mailboxes import Delivery
from ebthub.core.custody.payloads import Payload
from ebthub.core.hub import Hub, Record, Tx
from ebthub.store import tables


@dataclass
class Findings:
    entries: int = 0
    messages: int = 0
    deliveries: int = 0
    # Kept elsewhere, it shows later that the end of the trail has not been cut off.
    head: str = ""
    faults: list[str] = field(default_factory=list)


def verify(hub: Hub, earlier_head: str | None = None) -> Findings:
    if earlier_head is not None and not re.fullmatch(r"[0-9a-f]{64}", earlier_head):
        raise HubError("a head is 64 digits and letters from a to f, as an earlier run printed it")
    findings = Findings()
    audit.chain_all(hub)
    with hub.database.snapshot() as connection:
        tx, previous, met_head = Tx(hub, connection), None, earlier_head is None
        # The trail passes from each vault key to a later one, and never back: an earlier key may have been stolen.
        vaults = tx.vault.generations()
        for entry in audit.whole(tx):
            findings.entries += 1
            met_head |= entry.hash == earlier_head
            if signer := next((each for each in vaults if audit.is_genuine(tx, each, previous, entry)), None):
                vaults = vaults[vaults.index(signer) :]
                _check_entry(tx, entry, findings)
            else:
                findings.faults.append(f"audit entry {entry.id} was changed, or the one before it is missing")
            previous, findings.head = entry, entry.hash or findings.head
        findings.faults += [f"audit entry {number} is a copy of an earlier one" for number in audit.copies(tx)]
        if len(vaults) > 1:
            findings.faults.append("the audit trail does not end under the vault key that is in use")
        if not met_head:
            findings.faults.append("the given head is not in the audit trail: its end has been cut off or rewritten")
        for table, audited in ((tables.messages, findings.messages), (tables.deliveries, findings.deliveries)):
            if extra := tx.value(select(func.count()).select_from(table)) - audited:
                findings.faults.append(f"the audit trail does not vouch for {extra} of the {table.name}")
    return findings


def _check_entry(tx: Tx, entry: Record, findings: Findings) -> None:
    detail = json.loads(entry.detail)
    if entry.action != "message.received" and "placed" not in detail:
        return
    message = messages.find(tx, entry.subject)
    if message is None:
        if entry.action == "message.received" and not any(
            each.action == "message.pruned" for each in audit.about(tx, entry.subject)
        ):
            findings.faults.append(f"message {entry.subject} is missing")
        return
    if entry.action == "message.received":
        findings.messages += 1
        _check_record(message, {"party_id": detail["party"], "received_at": entry.at}, findings)
        _check_payload(tx, message.doc_id, message.payload, detail["sha256"], findings)
        return
    _check_record(
        message,
        {
            name: detail[name]
            for name in ("sender", "recipient", "reference", "signer", "digest", "verdict")
            if name in detail
        },
        findings,
    )
    for placed in detail["placed"]:
        if delivery := mailboxes.find(tx, placed["doc_id"]):
            findings.deliveries += 1
            _check_record(delivery, {"party_id": placed["party"]}, findings)
            _check_versions(tx, delivery, placed["sha256"], findings)
        else:
            findings.faults.append(f"delivery {placed['doc_id']} is missing")


def _check_versions(tx: Tx, delivery: Delivery, first: str, findings: Findings) -> None:
    later = (each for each in audit.about(tx, delivery.doc_id) if each.action == "delivery.resealed")
    audited = [first, *(json.loads(each.detail)["sha256"] for each in later)]
    if len(audited) != len(delivery.versions):
        findings.faults.append(f"{delivery.doc_id} was not sealed as often as the audit trail says")
    for payload, sha256 in zip(delivery.versions, audited, strict=False):
        _check_payload(tx, delivery.doc_id, payload, sha256, findings)


def _check_record(stored: Any, audited: dict[str, Any], findings: Findings) -> None:
    if changed := [name for name, value in audited.items() if getattr(stored, name) != value]:
        findings.faults.append(f"{stored.doc_id} differs from the audit trail in {', '.join(changed)}")


def _check_payload(tx: Tx, doc_id: str, payload: Payload, sha256: str, findings: Findings) -> None:
    digest = hashlib.sha256()
    try:
        for chunk in payloads.read(tx, payload):
            digest.update(chunk)
    except HubError as error:
        findings.faults.append(f"{doc_id}: {error}")
        return
    if digest.hexdigest() != sha256:
        findings.faults.append(f"{doc_id}: its bytes are not the ones in the audit trail")
