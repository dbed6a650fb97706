"""The Technical Exchange Worksheet for one subscriber and one partner."""

from ebthub.basics.stamps import span
from ebthub.core.hub import Tx
from ebthub.core.parties import hub_keys, party_keys
from ebthub.core.parties.parties import Party
from ebthub.markets.naesb.settings import NaesbSettings
from ebthub.markets.naesb.terms import Terms
from ebthub.markets.naesb.transport.inbound import server_id
from ebthub.web.listener import url_of


def write(tx: Tx, subscriber: Party, partner: Party) -> str:
    """It holds no password."""
    settings, terms = tx.settings, Terms.of(partner)
    listen = settings.listen
    origin = "/".join(listen.url.split("/")[:3]) if listen.url else url_of(listen.host, listen.port)
    sides = (
        (
            subscriber,
            f"{origin}/naesb/inbound",
            partner.user_id,
            hub_keys.published(tx),
            f"{settings.hub.operator_email} {settings.hub.phone}",
        ),
        (
            partner,
            partner.options["url"],
            partner.options["remote_user"],
            party_keys.of(tx, partner.id),
            f"{partner.email} {partner.phone}",
        ),
    )
    sections = {
        f"{party.name}, as receiver": {
            "DUNS": party.duns,
            "Technical contact": contact,
            "URL": url,
            "User to log in there": user,
            "OpenPGP key": ", ".join(key.fingerprint for key in keys),
            "ISA08": party.options.get("isa_id") or f"any that starts with {str(party.duns)[:9]}",
            "GS03": party.options.get("gs_id") or "any",
        }
        for party, url, user, keys, contact in sides
    }
    sections["Mutually agreed"] = {
        "Internet ET version": terms.version or "any; we send 1.6",
        "Test or production": terms.usage,
        "Formats": ", ".join(terms.formats),
        "Signed receipts": terms.signed_receipts,
        "Our signatures cover": "the report's header and body" if terms.sign_headers else "the report's body",
        "Signed error notifications": "yes" if terms.signed_notifications else "no",
        "refnum": terms.refnum,
        "transaction-set": " ".join((terms.transaction_set, *terms.transaction_sets)),
    }
    sections[f"{settings.hub.title}, the service provider of {subscriber.name}"] = {
        "server-id": server_id(settings),
        "time-c-qualifier": "always sent: -05",
        "Decryption": "after the receipt; failures come as error notifications",
        "X12 delimiters": "taken from each ISA, and mirrored in the 997",
        "Retries": f"at least three, over {span(settings.of(NaesbSettings).retry_window)}",
        "997 expected within": span(settings.of(NaesbSettings).acknowledgement),
    }
    blocks = (
        "\n".join([title, *(f"  {name:28}{value}".rstrip() for name, value in rows.items())])
        for title, rows in sections.items()
    )
    return "\n\n".join(["Technical Exchange Worksheet", *blocks]) + "\n"
