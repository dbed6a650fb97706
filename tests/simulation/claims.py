"""Promises 3, 8 and 9: what the hubs say of a document, held against what has happened to it."""

from tests.simulation import model
from tests.simulation.model import Broken


class Claims:
    def __init__(self, history, traces, alerts):
        """`traces` gives each hub's journeys for a reference, and `alerts` one hub's open alerts."""
        self._history, self._traces, self._alerts = history, traces, alerts

    def check_restore(self, hub):
        if "restored" not in self._alerts(hub):
            raise Broken(9, "silent-restore", f"{hub} was restored, and has no alert for it")

    def check_fate(self, document, hub, fate):
        """What a sender is told, at any time."""
        answers = {each.word for each in document.answers}
        is_true = {
            "accepted": "Accept" in answers,
            "refused": "DocReject" in answers,
            "collected": document.arrivals or document.lost_downloads,
            "rejected": document.rejections,
        }
        if not is_true.get(fate, True):
            raise Broken(9, "false-fate", f"{hub} tells {document.sender} that {document.reference} is {fate}")

    def check_last_fate(self, document, hub, fate):
        """At the end. A restore, a move or a refusal may cut the way by which the news would have come."""
        events = (*document.uploads, *document.judgements, *document.pulls, *document.arrivals, *document.answers)
        parties = (document.sender, document.recipient)
        is_plain = all(each.is_remembered and each.word not in ("DocReject", "rejected") for each in events)
        if is_plain and fate != "accepted" and not any(self._history.has_moved(party, 0) for party in parties):
            raise Broken(8, "fate-not-told", f"{document.reference} was accepted, and {hub} says {fate}")

    def check_trace(self, document):
        """At any time. Returns each hub's journeys."""
        found, recipient = self._traces(document.reference), document.recipient
        for hub, seen in found:
            said = f'{hub} says "{seen.standing}" of {document.reference}'
            downloads = (*document.arrivals, *document.lost_downloads)
            if seen.standing.startswith(f"collected by {recipient}") and not any(each.hub == hub for each in downloads):
                raise Broken(9, "not-collected", said)
            if seen.standing == f"{recipient} answered Accept" and all(
                each.word != "Accept" for each in document.answers
            ):
                raise Broken(9, "not-accepted", said)
            if seen.fate == "held" and "held" not in self._alerts(hub):
                raise Broken(9, "held-in-silence", f"{said}, and has no alert")
            if seen.state == "rejected" and not seen.cause:
                raise Broken(3, "no-reason", said)
        return found

    def check_at_rest(self, document, *, may_be_held):
        """When no hub has anything left to do. Returns what the document waits for, and the excuse for that, if any."""
        found, reference = self.check_trace(document), document.reference
        for upload in (each for each in document.uploads if each.is_remembered):
            may_be_pruned = document.is_past_retention and not self._traces(upload.doc_id)
            if not may_be_pruned and not any(upload.doc_id in seen.doc_ids for _, seen in found):
                self._check_unnamed(document, upload, may_be_held)
                if not document.has_arrived:
                    return None, None
        stories = "; ".join(f'{hub} says "{seen.standing}"' for hub, seen in found) or "no hub knows it"
        # Not where it is only an answer to it that is held.
        is_held = any(
            (seen.fate == "held" and "Acknowledgement" not in seen.standing) or "waits for" in seen.standing
            for _, seen in found
        )
        if any(seen.state == "received" for _, seen in found) or (is_held and not may_be_held):
            raise Broken(3, "stuck", f"{reference}: {stories}")
        if document.has_arrived or is_held:
            return None, None
        if document.is_refused:
            # A hub that has forgotten a document can make nothing of its refusal.
            is_known = any(hub == document.answers[-1].hub and seen.fate != "Accept" for hub, seen in found)
            if is_known or may_be_held or document.is_past_retention or not document.arrivals[-1].is_remembered:
                return "repeat", None
            raise Broken(9, "refusal-hidden", f"{document.recipient} refused {reference}, but {stories}")
        if not document.was_accepted:
            return "repeat", None
        if further_on := [each for each in document.rejections if each.party != document.sender]:
            return "repeat", model.refused_on_the_way(further_on[0])
        has_moved = self._history.has_moved(document.recipient, document.uploads[0].at)
        if any(each.is_remembered for each in document.lost_downloads) and (has_moved or document.outlived_its_key):
            return "requeue", model.LEFT_BEHIND
        rejected = {each.doc_id for each in document.rejections}
        if not any(each.is_remembered for each in document.uploads if each.doc_id not in rejected) and (
            rejected or self._history.has_moved(document.sender, document.uploads[0].at) or may_be_held
        ):
            return "repeat", model.GONE
        raise Broken(8, "lost", f"{document.recipient} never got {reference}: {stories}")

    def _check_unnamed(self, document, upload, may_be_held):
        """An upload that was never opened is known by its doc_id alone."""
        found = [seen for hub, seen in self._traces(upload.doc_id) if hub == upload.hub]
        if not found:
            raise Broken(3, "vanished", f"{upload.hub} knows nothing of an upload of {document.reference}")
        if not (may_be_held and found[0].fate == "held"):
            raise Broken(8, "not-opened", f'{upload.hub} says "{found[0].standing}" of {document.reference}')

    def check_arrived(self, document):
        """When all is mended, and all that had to be sent again has been."""
        if not document.has_arrived:
            stories = "; ".join(f'{hub} says "{seen.standing}"' for hub, seen in self._traces(document.reference))
            kind = "repeat-after-recipients-refusal" if document.arrivals else "repeat-in-vain"
            raise Broken(
                8, kind, f"{document.reference} was sent again, and did not reach {document.recipient}: {stories}"
            )
