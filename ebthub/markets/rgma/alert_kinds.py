"""The alerts that only the gateway raises."""

from ebthub.core.alerts.kinds import AlertKind, Nature


class RgmaKind(AlertKind):
    NACK = (
        "A file was not delivered",
        Nature.EVENT,
        "Its .nack has the code. Mend the cause before you send it again.",
    )
    FOLDER = (
        "A watched folder cannot be used",
        Nature.CONDITION,
        "Check that it exists, that it is no link, and that the hub's user can read and write in it.",
    )
