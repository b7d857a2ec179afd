"""The benchmark's tasks: `tasks.json` in the folder that BCI_DATA_DIR names."""

import json
import os
import sys
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import load_paradigm
from bci_server.core.signal import Recording
from bci_server.recordings import read_recording

_read = lru_cache(maxsize=12)(read_recording)


@dataclass(frozen=True)
class BenchmarkTask:
    group: str
    name: str
    paradigm: Paradigm
    train_files: tuple[Path, ...]
    test_files: tuple[Path, ...]

    def train(self) -> list[Recording]:
        return [_read(path) for path in self.train_files]

    def test(self) -> list[Recording]:
        return [_read(path) for path in self.test_files]


def data_folder() -> Path:
    folder = Path(os.environ.get("BCI_DATA_DIR", ""))
    if not (folder / "tasks.json").is_file():
        sys.exit("This benchmark needs real recordings. Set BCI_DATA_DIR to the folder that holds tasks.json.")
    return folder


def load_tasks(*groups: str) -> list[BenchmarkTask]:
    """Those of the given groups, or all."""
    folder = data_folder()
    return [
        BenchmarkTask(
            task["group"],
            task["name"],
            load_paradigm(folder / task["paradigm"]),
            tuple(folder / name for name in task["train"]),
            tuple(folder / name for name in task["test"]),
        )
        for task in json.loads((folder / "tasks.json").read_text(encoding="utf-8"))
        if not groups or task["group"] in groups
    ]
