"""The data directory, which one server owns at a time."""

import shutil
from pathlib import Path

from filelock import FileLock, Timeout

from bci_server.core.errors import Conflict
from bci_server.storage.files import PARTIAL, new_id, read_record, write_record, writing

VERSION = 1


class DataDirectory:
    """`models/ID.bci`, `calibrations/ID/`, `headsets/KEY/`, `users/KEY.json`, and `scratch/` for what is half written
    or half deleted."""

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.models, self.calibrations = self.path / "models", self.path / "calibrations"
        self.headsets, self._scratch = self.path / "headsets", self.path / "scratch"
        self.users = self.path / "users"
        self._lock = FileLock(self.path / "server.lock", thread_local=False)
        with writing(f"the data directory '{self.path}'"):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)  # EEG is personal data
            try:
                self._lock.acquire(timeout=0)
            except Timeout as error:
                raise Conflict(
                    f"Another server is using the data directory '{self.path}'. Stop it, or give this one its own "
                    "with --data-dir."
                ) from error
            self._prepare()

    def _prepare(self) -> None:
        layout = self.path / "layout.json"
        if layout.exists():
            read_record(layout, VERSION)
        else:
            write_record(layout, VERSION, {})
        for folder in (self.models, self.calibrations, self.headsets, self.users, self._scratch):
            folder.mkdir(exist_ok=True)
            # The user may have named a folder that holds other things too, so only our own leftovers go.
            for leftover in list(folder.rglob(f"{'[0-9a-f]' * 12}{PARTIAL}")):
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)

    def scratch(self) -> Path:
        """An unused path, which the next start clears if it is left behind."""
        return self._scratch / f"{new_id()}{PARTIAL}"

    def remove(self, folder: Path) -> None:
        """All at once, so that a kill leaves no half of it."""
        doomed = self.scratch()
        try:
            folder.rename(doomed)
        except OSError:  # a full disk may refuse even that
            doomed = folder
        with writing(f"'{folder}'"):
            shutil.rmtree(doomed)

    def close(self) -> None:
        self._lock.release()
