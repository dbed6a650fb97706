"""Why a message cannot be opened or sealed."""

from ebthub.basics.errors import HubError


class Unopenable(HubError):
    """The message is at fault."""


class NotDecrypted(Unopenable):
    pass


class NotVerified(Unopenable):
    pass


class WrongRecipient(NotDecrypted):
    pass


class InvalidSigner(NotVerified):
    """Its signer's key has expired, or has been revoked or retired."""


class TooLarge(Unopenable):
    pass


class CannotSeal(HubError):
    """The keys are at fault."""
