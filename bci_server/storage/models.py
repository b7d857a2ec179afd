"""The models in the data directory."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bci_server.core.errors import BciError, Conflict, NotFound, listing
from bci_server.storage.archive import read_manifest
from bci_server.storage.files import ID_PATTERN, writing

log = logging.getLogger(__name__)


class ModelShelf:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._summaries: dict[str, dict[str, Any]] = {}
        self._readers: list[tuple[str, str]] = []
        for path in sorted(folder.glob("*.bci"), key=lambda path: path.lstat().st_mtime):
            try:
                if ID_PATTERN.fullmatch(path.stem):
                    self._summaries[path.stem] = dict(read_manifest(path)["summary"])
            except (BciError, KeyError, TypeError, ValueError) as error:
                log.warning("A model is left out: %s", error, extra={"file": path.name})

    def __contains__(self, model_id: str) -> bool:
        return model_id in self._summaries

    def all(self) -> list[dict[str, Any]]:
        return [self.describe(model_id) for model_id in self._summaries]

    def describe(self, model_id: str) -> dict[str, Any]:
        self.path(model_id)
        return self._summaries[model_id] | {"id": model_id}

    def path(self, model_id: str) -> Path:
        if model_id not in self._summaries:
            raise NotFound(
                f"There is no model '{model_id:.64}'. Known: {listing(self._summaries)}. Train or import one first."
            )
        return self._folder / f"{model_id}.bci"

    @contextmanager
    def reading(self, model_id: str, reader: str) -> Iterator[Path]:
        """Its file, which cannot be deleted meanwhile."""
        path = self.path(model_id)
        self._readers.append((model_id, reader))
        try:
            yield path
        finally:
            self._readers.remove((model_id, reader))

    def adopt(self, model_id: str, checked: Path, summary: dict[str, Any]) -> None:
        """Move in a file that has been loaded once."""
        with writing("the model"):
            checked.replace(self._folder / f"{model_id}.bci")
        self._summaries[model_id] = summary

    def delete(self, model_id: str) -> None:
        if readers := {reader for read, reader in self._readers if read == model_id}:
            raise Conflict(f"This model is being read by {listing(sorted(readers))}. Try again when that is done.")
        with writing("the models' folder"):
            self.path(model_id).unlink(missing_ok=True)
        del self._summaries[model_id]
