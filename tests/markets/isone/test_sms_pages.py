"""Pages in the untidy shape that the specification shows, which the stand-in's are not."""

import pytest

from ebthub.markets.isone import pages
from ebthub.markets.isone.apps import BIDS, IBT

WARNED, FAILED = "Files uploaded with Warnings:", "Files failed to upload:"
RULE = "<br>\n==========<br>\n<br>\n"
TAKEN, REFUSED = f"\n Successfully submitted.{RULE}", f"<center> Submission Failed: {RULE}"


def ibt(heading, name="a.xml", said=""):
    listed = f"<ul><tr><td><li>{name}</li></td></tr>"
    return f"<table><tr><td><b>{heading}</b></td></tr>{listed}</table>Messages:<textarea>\n{said}</textarea>"


def lfr(cell):
    return f'<div class="upload_results_frame"><table><tr><td colspan=2 valign=top>{cell}</td></tr></table></div>'


def read(app, page):
    return pages.result_of(app, 200, page.encode("cp1252"))


def test_each_contract_has_its_id_and_its_whole_message():
    result = read(
        IBT, ibt(WARNED, said="  <---Contract ID 71\n   Under\n review\n---Contract ID 72\n Café &amp; \x1bco")
    )
    assert result.records == [{"Contract ID": "71"}, {"Contract ID": "72"}]
    assert result.messages == ["Contract ID 71 Under review", "Contract ID 72 Café &  co"]


@pytest.mark.parametrize("closing", ["</table>", ""])
def test_each_offer_has_its_ids(closing):
    block = "Offer ID: {}<br>\nAuction   End Date: 9/30<br>\n<table border=0><tr><td>Offer ID: 666</td></tr>" + closing
    result = read(BIDS, lfr(TAKEN + block.format(1) + block.format(2)))
    assert (result.outcome, result.messages) == ("accepted", [])
    assert result.records == [{"Offer ID": each, "Auction End Date": "9/30"} for each in "12"]


def test_reasons_follow_the_echoed_data():
    result = read(BIDS, lfr(f"{REFUSED}Customer ID: 9<br><table><tr><td>10</td></tr></table>Too late<br>Too dear"))
    assert result == pages.Result("rejected", ["Too late", "Too dear"], [{"Customer ID": "9"}])


@pytest.mark.parametrize(
    ("app", "page", "outcome"),
    [
        (IBT, "", "unknown"),
        (IBT, ibt("Files uploaded:"), "unknown"),
        (IBT, ibt(WARNED) + ibt(FAILED), "unknown"),
        (IBT, ibt("Sorry", name=f"<b>{WARNED}</b>"), "unknown"),
        (IBT, ibt(FAILED, name=WARNED, said=f"<td><b>{WARNED}</b></td>"), "rejected"),
        (IBT, ibt(WARNED, said=FAILED), "accepted with warnings"),
        (IBT, f"<!-- {ibt(WARNED)} --><script>'{ibt(WARNED)}'</script>", "unknown"),
        (IBT, lfr(TAKEN), "unknown"),
        (BIDS, ibt(WARNED), "unknown"),
        (BIDS, lfr(TAKEN) + lfr(REFUSED), "unknown"),
        (BIDS, lfr(f"{TAKEN}Offer ID: 1<br>{REFUSED}"), "unknown"),
        (BIDS, lfr(f"Not {TAKEN}"), "unknown"),
        (BIDS, lfr("Successfully submitted.\n=========="), "unknown"),
        (BIDS, f"<table><tr><td>{TAKEN}</td></tr></table>", "unknown"),
        (BIDS, lfr(f"{REFUSED}<table><tr><td>Successfully submitted.</td></tr></table>"), "rejected"),
    ],
    ids=range(15),
)
def test_a_marker_counts_only_alone_and_in_its_place(app, page, outcome):
    assert read(app, page).outcome == outcome


def test_an_error_status_is_never_success():
    assert pages.result_of(BIDS, 500, lfr(TAKEN).encode()).outcome == "unknown"
