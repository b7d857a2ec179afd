"""What a model has learned, kept on the disk for the next process to start from."""

import logging
from concurrent.futures import Executor, Future
from math import inf
from pathlib import Path

from bci_server.core.errors import BciError
from bci_server.pipeline.model import Model
from bci_server.storage.model_file import load_model, save_model

log = logging.getLogger(__name__)

_RETRY_SECONDS = 60.0


def newest_model(stored: str, learned: str | None) -> Model:
    if learned and Path(learned).exists():
        try:
            return load_model(learned)
        except BciError as error:
            log.warning("What the model had learned is lost, and it starts again as it was stored. %s", error)
    return load_model(stored)


class Checkpoints:
    def __init__(self, path: Path, model: Model, executor: Executor) -> None:
        """`model` is on the disk already, here or among the stored ones."""
        self._path, self._executor = path, executor
        self._kept = model
        self._writing: tuple[Model, Future[None]] | None = None
        self._due = -inf

    def tend(self, model: Model, now: float) -> None:
        if self._writing and self._writing[1].done():
            (written, outcome), self._writing = self._writing, None
            if error := outcome.exception():
                log.warning("What the model has learned would not survive a crash just now. %s", error)
                self._due = now + _RETRY_SECONDS
            else:
                self._kept = written
        if model is not self._kept and not self._writing and now >= self._due:
            self._writing = (model, self._executor.submit(save_model, model, self._path))

    def close(self, model: Model) -> None:
        """Returns when it is on the disk."""
        try:
            if model is not self._kept:
                save_model(model, self._path)
        except BciError as error:
            log.warning("What the model has learned lately is lost. %s", error)
