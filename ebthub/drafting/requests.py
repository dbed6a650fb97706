"""Pair each type of request with its replies, by their names."""

from collections.abc import Mapping, Sequence

from ebthub.basics.errors import HubError
from ebthub.documents.model import values
from ebthub.drafting import words
from ebthub.drafting.body import Body
from ebthub.drafting.choices import Choice, Table
from ebthub.drafting.fields import Field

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


def replies(requests: Mapping[str, Choice], bodies: Sequence[Body]) -> Table:
    """Where a Reject gives its reason, and what tells an Accept from a Reject where one type serves as both."""
    rejects = {each.value["reject"] for each in requests.values()}
    either = rejects & {each.value["accept"] for each in requests.values()}
    paths: dict[str, dict[str, None]] = {"reason_code": {}, "reason_text": {}, "status": {}}
    said: dict[str, dict[str, None]] = {"accepted": {}, "rejected": {}}
    for body, name in [(each, kind) for each in bodies for kind in each.kinds if kind in rejects]:
        inside = [each for each in body.kinds[name].walk() if each.has_text and not each.is_time]
        status = next(filter(_verdicts, inside), None) if name in either else None
        if status:
            paths["status"][body.path_to(status)] = None
            for key, codes in _verdicts(status).items():
                said[key] |= dict.fromkeys(codes)
        for each in inside:
            own = words.of_path(step.node.name for step in each.below(body.kinds[name]))
            if each is not status and words.REASON(own) and not words.SCHEME(each.name):
                is_text = words.TEXT(each.name) and not each.codes
                if is_text or each.codes or words.CODE(each.name) or words.REASON(each.name):
                    paths["reason_text" if is_text else "reason_code"][body.path_to(each)] = None
    return {key: Choice(list(each), "the names say so") for key, each in (paths | said).items() if each}


def _verdicts(field: Field) -> dict[str, list[str]]:
    """The field's values that accept and those that reject, if it has both."""
    if field.node.primitive == "boolean":
        is_no = words.REJECT(field.name)
        yes, no = ["true", "1"], ["false", "0"]
        return (
            {"accepted": no if is_no else yes, "rejected": yes if is_no else no}
            if is_no or words.ACCEPT(field.name)
            else {}
        )
    meant = {code: words.plain(f"{code} {said}") for code, said in field.codes.items()}
    rejected = [code for code, each in meant.items() if words.REJECT(each)]
    doubtful = (words.REJECT, words.PARTIAL, words.NEGATION)
    accepted = [code for code, each in meant.items() if words.ACCEPT(each) and not any(one(each) for one in doubtful)]
    return {"accepted": accepted, "rejected": rejected} if accepted and rejected else {}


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
