"""What the names in a schema seem to mean. The lists are our own, in the languages of the markets that we know of."""

import functools
import re
import unicodedata
from collections.abc import Iterable

_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")


class Words:
    """A pattern over `plain` text. A word that ends in * is a stem, and may also stand inside a longer word."""

    def __init__(self, listed: str, *, alone: str = "") -> None:
        """Those that are `alone` count only as a whole step of a path."""
        words = (each.replace("_", " ") for each in listed.split())
        patterns = [rf"\w*{each[:-1]}\w*" if each.endswith("*") else each for each in words]
        patterns += [rf"(?:^|(?<=/ )){each}(?= /|$)" for each in alone.split()]
        self.pattern = rf"\b(?:{'|'.join(patterns)})\b"
        self._compiled = re.compile(self.pattern)

    def __call__(self, text: str) -> str:
        """The first of these words in the text, or else ""."""
        found = self._compiled.search(text)
        return found[0] if found else ""

    def without(self, text: str) -> str:
        return " ".join(self._compiled.sub(" ", text).split())


@functools.lru_cache(maxsize=10_000)
def plain(name: str) -> str:
    """A name's words, in lower case and without accents."""
    bare = unicodedata.normalize("NFKD", name.replace("mRID", "Mrid")).encode("ascii", "ignore").decode()
    return " ".join(_TOKEN.findall(bare)).lower()


def of_path(path: Iterable[str]) -> str:
    return " / ".join(map(plain, path))


def without(text: str, *lists: Words) -> str:
    return functools.reduce(lambda rest, each: each.without(rest), lists, text.replace("/", " "))


SENDER = Words(
    "sender* sndr from originator* issuer* emisor* emissor* emetteur* expediteur* mittente* remitente* afzender* "
    "verzender* avsandare* dispatching_?comp* source submitter* initiator* origen origin sending",
    alone="de von da fr",
)
RECIPIENT = Words(
    "recipient* receiver* rcvr destin* dest addressee* empfa?e?nger* ontvanger* modtager* mottaker* mottagare* "
    "receptor* recepteur* target ricevente* receiving_(?:party|company|participant) "
    "(?<!end_)(?<!reply_)(?<!response_)(?<!ref_)(?<!relates_)to",
    alone="a an para",
)
IDENTIFIER = Words(
    "id mrid uuid guid ident* ref referen* riferimento number num no nr nbr numero nummer* code codigo codice key cle "
    r"licen[cs]e permis duns gln eic eicid ean kennung* piva message_address \w{3,}(?<!val)(?<!pa)(?<!gr)id"
)
LICENCE = Words("licen[cs]e permis")
# A name that says nothing but that it holds its parent's value.
VALUE = Words("v value extension")
NAME = Words("name* nom nombre nome naam navn description")
ROLE = Words(r"role* \w*type tipo kind")
# What stands beside an id, and is not one.
ABOUT = Words(
    "name nom nombre nome naam navn role* type tipo typ kind scheme* agency qualifier* authority list contact* phone* "
    "fax mail email description checksum status street city postal zip country version class* bank iban indicator"
)
CODED = Words("type tipo kind version release code scheme* agency qualifier* authority standard priority market lang*")
DOCUMENT = Words(
    "document* doc message* msg mensaje* messaggio* nachricht* bericht* file fichier interchange envelope batch "
    "transmission instance solicitud envoi"
)
HEADER = Words(
    "header* hdr head heading cabecera* entete* kopf* intestazione* testata* directory trailer footer context"
)
ORIGINAL = Words(
    "original* orig orgnl received receiving initiating related* cross xref reply_to in_reply in_response response_to "
    "ref_to relates_to corresponding referenced acknowledged acked previous origine bezug* ursprung*",
    alone="of about objet for re",
)
IN_REPLY = Words("in_reply_to in_response_to")
CONVERSATION = Words("conversation* correlation* process* proceso session contract* business order batch_count")
REVISION = Words("version* revision* rev sequence seq secuencial* sequenz* versie")
STEP = Words("step paso etape schritt")
SCHEMA = Words("schema* dtd release format* header standard ubl xsd spec* protocol")
TIME = Words(
    "date* time* stamp creat* fecha* datum* zeit* data ora heure hora hour sent issued generated erstellt dt dttm tm"
)
CREATION = Words(
    "creat* cre issue* sent generat* stamp timestamp* erstell* emission prepar* message document solicitud"
)
PERIOD = Words("start* end begin* period* valid* effective* due until from to interval delivery")
COUNT = Words("count total number_of nb_of num_of anzahl nombre_de")
ITEM = Words("item entry")
ITEMS = Words("transactions transaktionen transacciones transazioni txs txns records registros items entries")
TOTAL = Words("total* sum")
NUMBER = Words("count number* nb num transa[ck]t* records")
POSITION = Words("position index", alone="at")
TRANSACTION = Words("transa[ck]t* transaccion* transazion* txn trx tx series* payload* operation* record records")
# Parts of one business item, which must not be cut out of it.
DETAIL = Words("line lines charge charges interval intervals position detail details amount tax linea ligne")
ASIDE = Words("note notes comment* remark* attachment* signature* extension* contact* party parties participant")
ACCOUNT = Words(
    "account acct compte cuenta konto cups nmi mirn mpan mpan_core mprn icp pod pdr pdl prm pce esiid esi "
    "gsrn eanid premises? "
    "(?:metering|meter|evaluation|accounting|service|supply|delivery|usage)_?point* za?e?hlpunkt* marktlokation* "
    "(?:customer|consumer|client)(?=_(?:number|no|id)\\b)"
)
CONSUMER = Words("consumer* customer* client* kund* titular* holder occupant* street* address* birth* tax vat nif iban")
TRADER = Words(
    "buyer* seller* supplier* customer* retailer* distributor* debtor* creditor* dbtr cdtr payer* payee* invoice[er]"
)
REQUEST = Words("request* req rq solicitud peticion demande* anfrage* richiesta*")
RESPONSE = Words("response* resp rs reply answer respuesta reponse antwort* risposta esito")
PARTIAL = Words("partial* partly partiel* parcial* parzial* teilweise* with_errors? some part")
REJECT = Words(
    "reject* rjct refus* rechaz* abgelehnt ablehn* rifiut* afgewezen afvist avvist nak nack nok ko not_ok not_accepted "
    "not_valid fail* errors? invalid* negative denied declin* unsuccessful mauvais bad"
)
ACCEPT = Words(
    "accept* accp acept* accett* approv* akzept* angenommen ok success* positive ack valid received processed bon "
    "godkend* confirm* passed good besta?e?tig*"
)
NEGATION = Words("not no non nicht kein* pas sans sin senza niet geen ikke inte without ohne")
STATUS = Words(
    "status* sts state stato etat estado result* ergebnis* outcome esito verdict disposition accepted success* ack "
    "response_code"
)
REASON = Words(
    "reason* rsn errors? err fault* event motif* motivo* fehler* problem* reject* refus* rechazo* exception*"
)
TEXT = Words(
    "text* txt explanation* descri* details? comment* coment* remark* libelle inf info information message msg"
)
PROSE = Words("text* txt explanation* descri* message")
CODE = Words("code codigo codice cd type number id")
# Says whose list a code or an id is from.
SCHEME = Words("agency scheme* list")
LINE = Words("line ligne linea zeile")
ACKNOWLEDGEMENT = Words("acknowledg* ack receipt accuse aperak contrl kvittering quittung* acuse")
# What is left out when the name of a request is compared with that of its reply.
FILLER = Words("mensaje message msg document market de del of type")
