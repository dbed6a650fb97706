"""What each reply says, and which reply answered each request."""

import io
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources

import sqlalchemy as sa
from alembic import op

from ebthub.basics.errors import HubError
from ebthub.basics.text import decode

revision = "0013"
down_revision = "0012"

_RESULT = sa.text("UPDATE items SET result = :result WHERE answers IS NOT NULL AND kind = :kind")
_LINK = sa.text("""
    UPDATE items SET reply_id = (
        SELECT min(reply.message_id) FROM items reply
        JOIN messages theirs ON theirs.id = reply.message_id
        JOIN messages own ON own.id = items.message_id
        WHERE reply.answers = items.reference AND reply.kind IN (:accept, :reject) AND reply.fault IS NULL
            AND theirs.id > own.id AND theirs.state IN ('delivered', 'discarded')
            AND theirs.sender = own.recipient AND theirs.recipient = own.sender
    )
    WHERE kind = :request AND awaits IS NULL AND reply_id IS NULL
        AND reference IN (SELECT answers FROM items WHERE answers IS NOT NULL AND kind IN (:accept, :reject))
""")


def upgrade() -> None:
    op.add_column("items", sa.Column("reply_id", sa.BigInteger()))
    op.add_column("items", sa.Column("result", sa.Text()))
    op.add_column("items", sa.Column("code", sa.Text()))
    # A reply's type tells its result. Its code is in the encrypted document, which only `archive index` can open.
    for request, accept, reject in dict.fromkeys(_pairs()):
        op.execute(_LINK.bindparams(request=request, accept=accept, reject=reject))
        if accept != reject:
            op.execute(_RESULT.bindparams(kind=accept, result="accepted"))
            op.execute(_RESULT.bindparams(kind=reject, result="rejected"))


def _pairs() -> Iterator[tuple[str, str, str]]:
    """Each type of request with its two replies, in the bundled set and in the installed ones."""
    manifests = [(resources.files("ebthub") / "schemas" / "pipe-1" / "set.toml").read_bytes()]
    for archive in op.get_bind().scalars(sa.text("SELECT archive FROM schema_sets")):
        with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(archive)) as packed:
            manifests.append(packed.read("set.toml"))
    for manifest in manifests:
        with suppress(HubError, tomllib.TOMLDecodeError):
            for request, replies in tomllib.loads(decode(manifest, "set.toml")).get("requests", {}).items():
                yield request, replies["accept"], replies["reject"]
