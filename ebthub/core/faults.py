"""Messages that cannot be opened or read. No acknowledgement can name them, so their sender gets an e-mail."""

from ebthub.core import alerts
from ebthub.core.alert_kinds import Kind
from ebthub.core.messages import Message
from ebthub.core.outcome import Facts, Outcome
from ebthub.core.states import MessageState
from ebthub.errors import HubError
from ebthub.pgp.keyring import NotDecrypted, NotVerified
from ebthub.stamps import stamp


def kind_of(error: HubError) -> Kind:
    if isinstance(error, NotDecrypted):
        return Kind.NOT_DECRYPTED
    return Kind.NOT_VERIFIED if isinstance(error, NotVerified) else Kind.NOT_READ


def reported(message: Message, kind: Kind, cause: object, facts: Facts) -> Outcome:
    known_as = f" (its {message.origin_id})" if message.origin_id else ""
    detail = (
        f"Message {message.doc_id} from {message.party_id}{known_as}, received {stamp(message.received_at)}: {cause}."
    )
    return Outcome(
        MessageState.REJECTED,
        facts,
        cause=str(cause),
        effects=[lambda tx: alerts.report(tx, kind, message.party_id, message.doc_id, detail)],
    )
