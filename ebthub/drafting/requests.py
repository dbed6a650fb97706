"""Pair each type of request with its replies, by their names."""

from collections.abc import Mapping, Sequence

from ebthub.basics.errors import HubError
from ebthub.documents.model import values
from ebthub.drafting import words
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Table

_REPLIES = {"reject": words.REJECT, "accept": words.ACCEPT, "response": words.RESPONSE}
_REJECTED_ACCOUNT = "9990000001"


def pairs(types: Sequence[str]) -> Table:
    by_role: dict[tuple[str, str], list[str]] = {}
    for name in types:
        said = words.plain(name)
        role = next((role for role, each in _REPLIES.items() if each(said)), "request")
        subject = words.without(said, *_REPLIES.values(), words.REQUEST, words.FILLER)
        by_role.setdefault((role, subject), []).append(name)

    def one(role: str, subject: str) -> str | None:
        found = by_role.get((role, subject), [])
        found = (
            [each for each in found if words.REQUEST(words.plain(each))] if found[1:] and role == "request" else found
        )
        return found[0] if len(found) == 1 else None

    table = {}
    for subject in dict.fromkeys(subject for _, subject in by_role):
        request, either = one("request", subject), one("response", subject)
        accept, reject = one("accept", subject) or either, one("reject", subject)
        reject = reject or either or one("reject", "")
        if request and accept and reject:
            why = "one type of reply serves both ways" if accept == reject else "their names match"
            table[request] = Choice({"accept": accept, "reject": reject}, why)
    return table


def practice(requests: Mapping[str, Choice], bodies: Sequence[Body]) -> Table:
    """An account whose requests the practice distributor rejects, if a Reject has a place for the reason."""
    rejects = {each.value["reject"] for each in requests.values() if each.value["reject"] != each.value["accept"]}
    for body in (each for each in bodies if each.accounts and each.accounts[0].node.simple is not None):
        inside = (inner for name, each in body.kinds.items() if name in rejects for inner in each.walk())
        reasons = [each for each in inside if each.has_text and words.REASON(each.name) and not each.is_time]
        for reason in sorted(reasons, key=lambda each: not each.codes):
            try:
                account = values.fitted(body.accounts[0].node.simple, _REJECTED_ACCOUNT, "an account")
                code = next(iter(reason.codes), None) or values.fitted(
                    reason.node.simple, "AccountNotFound", "a reason"
                )
            except HubError:
                continue
            return {
                "reason": Choice(body.path_to(reason), f'its name says "{words.REASON(reason.name)}"'),
                "rejects": Choice({account: code}, "a made-up account, for trying a rejection", is_guess=False),
            }
    return {}
