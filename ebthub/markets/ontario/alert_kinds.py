"""The alerts that only Ontario's market raises."""

from ebthub.core.alerts.kinds import AlertKind, Nature


class OntarioKind(AlertKind):
    PEER_ANSWER = (
        "A hub's answer cannot be used",
        Nature.CONDITION,
        "Check the address, certificate and login that the two hubs have agreed. `ebthub doctor` tries them.",
    )
    PEER_UNREACHABLE = (
        "A hub has not been reached for over 15 minutes",
        Nature.DUTY,
        "Documents in its mailbox for us are waiting. We keep trying.",
    )
    PEER_SILENT = (
        "A hub has not polled for over 15 minutes",
        Nature.DUTY,
        "The standard asks every hub to collect its mail at least that often.",
    )
    NOT_FETCHED = (
        "A document cannot be downloaded from a hub",
        Nature.CONDITION,
        "The hub keeps trying, and later documents between the same two parties wait. `ebthub release DOC_ID` lets "
        "them pass, and `ebthub give-up DOC_ID` ends the tries.",
    )
    OLD_ROUTES = (
        "A hub's routing information is over a day old",
        Nature.DUTY,
        "The last good table stays in use. `ebthub routes refresh` shows what fails.",
    )
    CLAIMED_TWICE = (
        "A licence is claimed by more than one hub",
        Nature.CONDITION,
        "The hub that no longer serves it must remove it from its routing information.",
    )
