"""Messages that cannot be opened or read. No acknowledgement can name them, so their sender gets an e-mail."""

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import stamp
from ebthub.core.alerts import alerts
from ebthub.core.alerts.kinds import AlertKind, Kind
from ebthub.core.custody.messages import Facts, Message
from ebthub.core.custody.outcome import Outcome
from ebthub.core.custody.states import MessageState
from ebthub.pgp.faults import NotDecrypted, NotVerified


def kind_of(error: HubError) -> Kind:
    if isinstance(error, NotDecrypted):
        return Kind.NOT_DECRYPTED
    return Kind.NOT_VERIFIED if isinstance(error, NotVerified) else Kind.NOT_READ


def reported(message: Message, kind: AlertKind, cause: object, facts: Facts) -> Outcome:
    known_as = f" (its {message.origin_id})" if message.origin_id else ""
    detail = (
        f"Message {message.doc_id} from {message.party_id}{known_as}, received {stamp(message.received_at)}: {cause}."
    )
    return Outcome(
        MessageState.REJECTED,
        facts,
        cause=str(cause),
        effects=[alerts.Report(kind, message.party_id, message.doc_id, detail)],
    )
