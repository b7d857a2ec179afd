"""Saving and loading models."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from bci_server.core import limits
from bci_server.core.errors import BciError, ModelError
from bci_server.core.paradigms import parse_paradigm
from bci_server.core.signal import parse_reference
from bci_server.fitting.examples import Examples
from bci_server.pipeline.model import Model
from bci_server.pipeline.selftest import self_test
from bci_server.storage.archive import read_arrays, read_manifest, write_archive
from bci_server.storage.state import pack, unpack

# What the summary repeats for readers that load no decoder.
_DERIVED = (
    "paradigm",
    "channels",
    "sample_rate",
    "window_seconds",
    "reference",
    "modes",
    "learned_trials",
    "keeps_trials",
)


def save_model(model: Model, path: str | Path) -> None:
    arrays: list[NDArray[Any]] = []
    manifest = {
        "summary": model.describe(),
        "decoder": pack(model.decoder, arrays, model.paradigm),
        "notches": model.notches,
        "stopping": asdict(model.stopping),
        "intent": asdict(model.intent),
        "attention": model.attention and asdict(model.attention),
        "examples": None if model.examples is None else pack(model.examples.arrays(), arrays, model.paradigm),
        "report": model.details.get("report", {}),
    }
    write_archive(Path(path), manifest, arrays)


def load_model(path: str | Path) -> Model:
    """The model in a `.bci` file, once it has proved that its parts fit together."""
    manifest, arrays = read_manifest(Path(path)), read_arrays(Path(path))
    try:
        with np.errstate(all="ignore"):
            model = _assemble(manifest, arrays)
            self_test(model, limits.MODEL_BYTES * 4)
    except BciError as error:
        raise ModelError(f"The model cannot be loaded. {error}") from error
    except Exception as error:  # whatever arrays of the wrong shape make a decoder raise
        raise ModelError(
            f"The model's parts do not fit together ({type(error).__name__}: {error!s:.200}). "
            "Export it again, or train a new one."
        ) from error
    return model


def _assemble(manifest: dict[str, Any], arrays: list[NDArray[Any]]) -> Model:
    summary = manifest["summary"]
    model = Model.from_stored(
        unpack(manifest["decoder"], arrays, parse_paradigm(summary["paradigm"])),
        manifest["notches"],
        parse_reference(summary["reference"]) or "none",
        manifest["stopping"],
        manifest["intent"],
        manifest.get("attention"),
    )
    described = orjson.loads(orjson.dumps(model.describe()))
    if wrong := [key for key in ("channels", "sample_rate", "window_seconds") if summary[key] != described[key]]:
        raise ValueError(f"its summary and its decoder differ in {wrong[0]}")
    details = {key: value for key, value in summary.items() if key not in _DERIVED}
    kept = manifest.get("examples")
    examples = None if kept is None else Examples(**unpack(kept, arrays, model.paradigm))
    return replace(model, details=details | {"report": dict(manifest["report"])}, examples=examples)
