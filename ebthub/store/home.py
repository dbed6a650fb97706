"""A hub's folder, and the private scratch space that its processes keep in it."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ebthub import config
from ebthub.basics.errors import HubError


class Home:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.settings_file = self.path / "ebthub.toml"
        self.vault_key_file = self.path / "vault.key"
        self.run = self.path / "run"

    def settings(self) -> config.Settings:
        if not self.settings_file.exists():
            raise HubError(f"{self.path} is not a hub's home: it has no ebthub.toml. `ebthub init` makes one.")
        return config.load(self.settings_file)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A private folder. It is locked while its owner lives, so that a sweep can tell when it is stale."""
        with ExitStack() as stack:
            with self._guard():
                folder = Path(tempfile.mkdtemp(prefix="s", dir=self.run))
                stack.enter_context(locked(folder, fcntl.LOCK_EX))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            yield folder

    def sweep(self) -> None:
        """Remove what killed processes left. A gpg-agent ends itself when its folder goes."""
        with self._guard():
            for folder in self.run.glob("s*/"):
                with suppress(OSError), locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        # Without it, a sweep could take a folder between its making and its locking.
        self.run.mkdir(mode=0o700, exist_ok=True)
        with locked(self.run, fcntl.LOCK_EX):
            yield


@contextmanager
def locked(folder: Path, how: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        os.close(descriptor)
