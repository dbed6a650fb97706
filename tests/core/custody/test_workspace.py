import pytest

from ebthub.pgp import opener
from tests.support.documents import DISTRIBUTOR, document
from tests.support.rig import Rig

pytestmark = pytest.mark.both_databases


@pytest.mark.parametrize("in_process", [True, False])
def test_a_setting_leaves_all_opening_to_gnupg(box, gpg, monkeypatch, in_process):
    rig, tries, real = Rig(box, gpg, {"workers.open_in_process": in_process}), [], opener.open_message
    monkeypatch.setattr(opener, "open_message", lambda *given, **more: tries.append(1) or real(*given, **more))
    rig.send(content := document())
    assert (bool(tries), rig.collect(DISTRIBUTOR)) == (in_process, [content])
