import io

import pytest

from ebthub.basics.errors import HubError
from ebthub.documents.schema_set import bundled
from ebthub.spreadsheets.to_document import convert


@pytest.fixture
def made(tmp_path):
    def make(content, kind="EnrollRequest", schemas=None, reference="D-1", **more):
        (source := tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        target, sets = io.BytesIO(), [schemas or bundled()]
        try:
            parties = {"sender": "S", "recipient": "R", "reference": reference}
            make.summary = convert(source, target, sets, kind=kind, created=0, **parties, **more)
        except HubError:
            assert target.getvalue() == b""
            raise
        return target.getvalue()

    return make
