"""What `Jobs` runs. Results are JSON values."""

from collections import Counter
from pathlib import Path
from typing import Any

from bci_server.calibration.catalogue import describe_all_decoders
from bci_server.calibration.recipe import make_recipe
from bci_server.calibration.training import train
from bci_server.calibration.trials import count_trials
from bci_server.core.errors import NotFound, suggestion
from bci_server.core.paradigm import Paradigm
from bci_server.core.progress import Progress, part_of
from bci_server.core.signal import Recording, parse_reference
from bci_server.decoders.registry import decoder_class
from bci_server.recordings import main_files, read_recording
from bci_server.storage.calibrations import RecordingEntry
from bci_server.storage.model_file import load_model, save_model

_COMMON_WORDS = 20_000
_MOST_IGNORED = 20


def decoders() -> list[dict[str, Any]]:
    return describe_all_decoders()


def common_words(language: str) -> list[str]:
    import wordfreq

    if language not in wordfreq.available_languages():
        raise NotFound(
            f"There is no word list for '{language}'. {suggestion(language, wordfreq.available_languages())}"
        )
    return [word for word in wordfreq.top_n_list(language, _COMMON_WORDS) if word.replace("'", "").isalpha()]


def check_model(path: Path) -> dict[str, Any]:
    return load_model(path).describe()


def report(path: Path) -> str:
    from bci_server.calibration.report import render_report

    return render_report(load_model(path))


def trials_needed(paradigm: Paradigm, decoder: str, window_seconds: float | None, options: dict[str, Any]) -> int:
    """Also refuses whatever is wrong with the request."""
    make_recipe(paradigm, decoder, window_seconds, options)
    return decoder_class(decoder, paradigm.kind).trials_needed


def examine_upload(folder: Path, entry: RecordingEntry, paradigm: Paradigm) -> RecordingEntry:
    """Read what was uploaded to `folder/files`, and write its record."""
    entry.main_files = [path.name for path in main_files([folder / "files" / name for name in entry.files])]
    trials: Counter[str] = Counter()
    ignored: Counter[str] = Counter()
    for name in entry.main_files:
        recording = _read(folder / "files" / name, entry)
        recording.info.bind(paradigm.channels or (), "The paradigm")
        if isinstance(recording.info.reference, tuple):
            recording.info.bind(recording.info.reference, "The reference")
        trials += count_trials(recording, paradigm)
        ignored.update(marker.text[:80] for marker in recording.markers if paradigm.class_of(marker.text) is None)
        entry.warnings += recording.warnings
    entry.trials, entry.ignored_markers = dict(trials), dict(ignored.most_common(_MOST_IGNORED))
    entry.save(folder)
    return entry


def train_model(
    sources: list[tuple[Path, RecordingEntry]], start_from: Path | None, out: Path, progress: Progress, **request: Any
) -> dict[str, Any]:
    recordings = []
    for done, (path, entry) in enumerate(sources):
        progress(0.1 * done / len(sources), f"reading {path.name}")
        recordings.append(_read(path, entry))
    earlier = load_model(start_from) if start_from else None
    save_model(train(recordings, **request, start_from=earlier, progress=part_of(progress, 0.1, 0.98)), out)
    return check_model(out)


def _read(path: Path, entry: RecordingEntry) -> Recording:
    return read_recording(path, montage=entry.montage, reference=parse_reference(entry.reference))
