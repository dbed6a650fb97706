"""The spoke's copies of its hub's schema sets: a folder for each, and an index that is written last."""

import hashlib
import io
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from ebthub.basics import zips
from ebthub.basics.errors import HubError
from ebthub.basics.files import write_durably
from ebthub.documents.manifest import NAME
from ebthub.documents.schema_set import MANIFEST, SchemaSet
from ebthub.documents.terms import Term
from ebthub.mailbox.replies import Garbled


class _Index(BaseModel):
    edition: str = ""
    # By name, the digest of each set's zip.
    sets: dict[Annotated[str, Field(pattern=NAME)], str] = {}
    terms: dict[str, dict[str, date | None]] = {}


class HubSets:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._index = _Index()
        with suppress(OSError, ValidationError):
            self._index = _Index.model_validate_json((folder / ".index.json").read_bytes())
        self._load()

    @property
    def edition(self) -> str | None:
        """None if a set's folder has gone, so that it is downloaded again."""
        is_whole = all((self.folder / name / MANIFEST).exists() for name in self._index.sets)
        return self._index.edition if is_whole else None

    def term(self, name: str) -> Term:
        days = self._index.terms.get(name, {})
        return Term(days.get("from"), days.get("until"))

    def update(self, signed: Mapping[str, object], download: Callable[[str], bytes]) -> None:
        """Takes what the hub has signed. A set's files count only if they have the digest that is there."""
        try:
            index = _Index.model_validate(signed)
        except ValidationError:
            raise Garbled("its list of schema sets cannot be read") from None
        self.folder.mkdir(exist_ok=True)
        for name, digest in index.sets.items():
            if self._index.sets.get(name) != digest or not (self.folder / name / MANIFEST).exists():
                if hashlib.sha256(packed := download(name)).hexdigest() != digest:
                    raise Garbled(f"the schema set {name} that came is not the one that the hub signed for")
                self._replace(name, zips.read(io.BytesIO(packed)))
        for name in self._index.sets.keys() - index.sets.keys():
            shutil.rmtree(self.folder / name, ignore_errors=True)
        write_durably(self.folder / ".index.json", index.model_dump_json().encode(), 0o666)
        self._index = index
        self._load()

    def _replace(self, name: str, files: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory(prefix=".", dir=self.folder) as scratch:
            zips.write_out(files, Path(scratch, "new"))
            with suppress(FileNotFoundError):
                (self.folder / name).rename(Path(scratch, "old"))
            Path(scratch, "new").rename(self.folder / name)

    def _load(self) -> None:
        self.sets: list[SchemaSet] = []
        # A set from a newer hub may have keys that we lack. That must not stop the documents of other sets.
        self.faults: list[str] = []
        for name in self._index.sets:
            try:
                self.sets.append(SchemaSet(self.folder / name))
            except HubError as error:
                self.faults.append(str(error))
