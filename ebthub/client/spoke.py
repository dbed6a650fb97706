"""A mailbox together with keys: documents go in and come out in clear."""

import io
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Self, TypeVar

from ebthub.basics.errors import HubError
from ebthub.basics.stamps import new_doc_id
from ebthub.client import folders
from ebthub.client.folders import SyncReport
from ebthub.client.mailbox import Mailbox
from ebthub.config import Limits
from ebthub.documents import acknowledgement, judgement, reading
from ebthub.documents.acknowledgement import Author
from ebthub.documents.schema_set import SchemaSet, load_bundled
from ebthub.mailbox.replies import Receipt
from ebthub.pgp import keys
from ebthub.pgp.gpg import private_gnupg
from ebthub.pgp.keyring import Correspondent, Keyring, Unopenable
from ebthub.pgp.legacy import Legacy

KeyFile = str | Path
T = TypeVar("T")

_MENDING = "Compare your key and the hub's with its operator, who can then requeue it"


class Spoke:
    """Close it, or use it in a `with` block: it keeps a GnuPG agent of its own."""

    def __init__(
        self,
        mailbox: Mailbox,
        secret_key: KeyFile | Sequence[KeyFile],
        hub_key: KeyFile,
        *,
        passphrase: str | None = None,
        schemas: Sequence[str | Path] = (),
    ) -> None:
        """With several secret keys, the first signs and all decrypt. `schemas` are further schema sets' folders."""
        self.mailbox = mailbox
        files = [secret_key] if isinstance(secret_key, str | Path) else secret_key
        # Whether an outdated key may be used is for the hub's operator to say.
        own = [_read_key(file, lambda data: keys.read_secret(data, passphrase, [Legacy.WEAK_KEY])) for file in files]
        self._signer = own[0].public.fingerprint
        self._hub = Correspondent(_read_key(hub_key, keys.read_public))
        self._sets = [load_bundled(), *(SchemaSet(Path(folder)) for folder in schemas)]
        with ExitStack() as stack:
            self._keyring = Keyring(stack.enter_context(private_gnupg()))
            self._keyring.hold(own)
            self._closing = stack.pop_all()

    def send(self, document: bytes | Path, fields: Mapping[str, str] | None = None) -> Receipt:
        """Sign, encrypt and upload."""
        with self._file(document) as clear:
            return self._send(clear, fields)

    def receive(self, doc_id: str) -> bytes:
        """Download and decrypt. Raises unless the hub's key signed it."""
        self.receive_to(doc_id, target := io.BytesIO())
        return target.getvalue()

    def receive_to(self, doc_id: str, target: IO[bytes]) -> None:
        with self._file(b"") as sealed:
            self.mailbox.download_to(doc_id, sealed)
            try:
                opened = self._keyring.open(sealed, self._hub, self.mailbox.size_limit)
            except Unopenable as error:
                raise HubError(f"document {doc_id} is not to be trusted: {error}. {_MENDING}") from None
        with opened.content as clear:
            shutil.copyfileobj(clear, target)

    def acknowledge(self, document: bytes | Path) -> Receipt | None:
        """Validate a received document and upload the acknowledgement that it earns. An acknowledgement earns none."""
        if not self.mailbox.is_ontario:
            return None
        with ExitStack() as files:

            def new_file() -> IO[bytes]:
                return files.enter_context(self._file(b""))

            found = reading.read(files.enter_context(self._file(document)), self._sets, Limits(xml_depth=250))
            if found.is_acknowledgement:
                return None
            if found.misfit:
                # The hub accepted it, so the lack is on this side; a DocReject would blame the sender.
                raise HubError(f"it cannot be acknowledged: {found.misfit} on this spoke")
            now, answer = time.time(), new_file()
            acknowledgement.write(
                found, judgement.judge(found, new_file), Author(self.mailbox.sender), new_doc_id(now), now, answer
            )
            return self._send(answer)

    def sync(self, outbox: str | Path, inbox: str | Path, fields: Mapping[str, str] | None = None) -> SyncReport:
        """Send every file in `outbox`, fill `inbox`, and acknowledge. Safe to interrupt and to run again."""
        return folders.sync(self, self._sets, Path(outbox), Path(inbox), fields)

    def close(self) -> None:
        self.mailbox.close()
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _file(self, document: bytes | Path) -> IO[bytes]:
        if isinstance(document, bytes):
            return self._keyring.gpg.file(document)
        try:
            return Path(document).open("rb")
        except OSError as error:
            raise HubError(f"cannot read {document}: {error.strerror}") from None

    def _send(self, clear: IO[bytes], fields: Mapping[str, str] | None = None) -> Receipt:
        with self._keyring.seal(clear, self._hub, self._signer, time.time()) as sealed:
            return self.mailbox.upload(sealed, fields)


def _read_key(file: KeyFile, read: Callable[[bytes], T]) -> T:
    data = keys.read_file(Path(file))
    try:
        return read(data)
    except keys.UnusableKey as error:
        raise keys.UnusableKey(f"{file}: {error}") from None
