"""NAESB and ISO New England, as an operator sees them."""

from ebthub.markets.isone.trials.demo import BID
from ebthub.markets.isone.trials.sms import StandIn
from ebthub.sandbox.process import free_port, wait_for
from tests.console.conftest import Visitor
from tests.markets.naesb.files import OURS, THEIRS, interchange
from tests.markets.naesb.partner import Partner
from tests.support.commands import ebthub
from tests.support.documents import RETAILER
from tests.support.rig import Rig


def test_search_journey_evidence_and_metrics_cover_them(box, gpg, tmp_path):
    rig = Rig(box, gpg, {"console.port": (port := free_port())})
    home, sms = ("--home", rig.local.home), box.closing.enter_context(StandIn(tmp_path / "sms"))
    Partner(rig)
    ebthub("isone", "account", RETAILER, "--url", sms.url, "--cert", sms.cert, "--key", sms.key, "--ca", sms.ca, *home)
    ebthub("operator", "add", "ada", *home, stdin="sesame\nsesame\n")
    bid = gpg.seal(BID, rig.members[RETAILER].key, rig.key)
    sent = {
        "naesb": (rig.send(interchange(OURS, THEIRS), RETAILER, "naesb"), f"sent to {THEIRS}"),
        "isone": (rig.settled(rig.accept(bid, RETAILER, "isone", app="lfr-bids")), "ISO-NE-SMS answered Accept"),
    }
    box.start(rig.local)
    (visitor := Visitor(port)).log_in("ada")

    for market, (message, standing) in sent.items():
        wait_for(standing, lambda m=market, s=standing: s in visitor.ask("GET", f"/messages?market={m}").text)
        assert f"in the {market} market" in visitor.ask("GET", f"/messages/{message.doc_id}").text
        counted = f'ebthub_messages_total{{market="{market}",state="delivered",verdict="Accept"}} 1.0'
        assert counted in visitor.ask("GET", "/metrics").text
        ebthub("archive", "export", message.doc_id, "-o", tmp_path / market, *home)
    assert (tmp_path / "isone" / "received" / f"{sent['isone'][0].doc_id}.content").read_bytes() == BID
    assert ebthub("archive", "verify", *home).stdout.startswith("0 fault(s)")
