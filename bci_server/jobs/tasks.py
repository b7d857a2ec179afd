"""In a job's process: the work itself."""

import logging
from collections import Counter
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, assert_never

from bci_server.calibration.catalogue import describe_all_decoders
from bci_server.calibration.recipe import make_recipe
from bci_server.calibration.training import train
from bci_server.calibration.trials import count_trials
from bci_server.calibration.twins import Signature, counted_once, require_new, signature
from bci_server.core.electrodes import montages
from bci_server.core.errors import BciError, LimitExceeded, NotFound, suggestion
from bci_server.core.progress import Progress, part_of
from bci_server.core.signal import Recording, parse_reference
from bci_server.decoders.registry import decoder_class
from bci_server.jobs import orders
from bci_server.recordings import main_files, read_recording
from bci_server.runtime.link import ChildEnd
from bci_server.runtime.messages import Failure, Finished, JobReport, Progressed, Stop
from bci_server.storage.calibrations import RecordingEntry
from bci_server.storage.model_file import load_model, save_model

log = logging.getLogger(__name__)

_COMMON_WORDS = 20_000
_MOST_IGNORED = 20


def run_job(link: ChildEnd[JobReport], inbox: SimpleQueue[Stop], job: orders.AnyJob) -> None:
    last: Progressed | None = None

    def progress(share: float, stage: str) -> None:
        nonlocal last
        if (report := Progressed(round(share, 2), stage)) != last:
            link.send(last := report)

    try:
        link.send(Finished(perform(job, progress)))
    except BciError as error:
        link.send(Failure.of(error))
    except MemoryError:
        link.send(Failure.of(LimitExceeded("Memory ran out. Use fewer or shorter recordings.")))
    except Exception as error:
        log.exception("A job failed", extra={"job": type(job).__name__})
        detail = f"This failed unexpectedly ({type(error).__name__}: {error}). The server's log has more."
        link.send(Failure.of(BciError(detail)))


def perform(job: orders.AnyJob, progress: Progress) -> object:
    match job:
        case orders.ListDecoders():
            return describe_all_decoders()
        case orders.ListMontages():
            return list(dict.fromkeys(montages().values()))
        case orders.ListWords():
            return _common_words(job.language)
        case orders.CheckModel():
            return load_model(job.path).describe()
        case orders.RenderReport():
            from bci_server.calibration.report import render_report

            return render_report(load_model(job.path))
        case orders.ExamineUpload():
            return _examine_upload(job)
        case orders.PlanTraining():
            make_recipe(job.paradigm, job.decoder, job.window_seconds, job.options)
            return decoder_class(job.decoder, job.paradigm.kind).trials_needed
        case orders.Train():
            return _train(job, progress)
        case _:
            assert_never(job)


def _common_words(language: str) -> list[str]:
    import wordfreq

    if language not in wordfreq.available_languages():
        raise NotFound(
            f"There is no word list for '{language}'. {suggestion(language, wordfreq.available_languages())}"
        )
    return [word for word in wordfreq.top_n_list(language, _COMMON_WORDS) if word.replace("'", "").isalpha()]


def _examine_upload(job: orders.ExamineUpload) -> RecordingEntry:
    folder, entry, paradigm = job.folder, job.entry, job.paradigm
    known: list[Signature] = []
    for path, earlier in job.held:
        with suppress(BciError):  # one that has been damaged or deleted since cannot be repeated
            known.append(signature(_read(path, earlier), paradigm))
    entry.main_files = [path.name for path in main_files([folder / "files" / name for name in entry.files])]
    trials: Counter[str] = Counter()
    ignored: Counter[str] = Counter()
    for name in entry.main_files:
        recording = _read(folder / "files" / name, entry)
        recording.info.bind(paradigm.channels or (), "The paradigm")
        if isinstance(recording.info.reference, tuple):
            recording.info.bind(recording.info.reference, "The reference")
        known.append(require_new(signature(recording, paradigm), known))
        trials += count_trials(recording, paradigm)
        ignored.update(marker.text[:80] for marker in recording.markers if paradigm.class_of(marker.text) is None)
        entry.warnings += recording.warnings
    entry.trials, entry.ignored_markers = dict(trials), dict(ignored.most_common(_MOST_IGNORED))
    entry.save(folder)
    return entry


def _train(job: orders.Train, progress: Progress) -> dict[str, Any]:
    recordings, plan = [], job.plan
    for done, (path, entry) in enumerate(job.sources):
        progress(0.1 * done / len(job.sources), f"reading {path.name}")
        recordings.append(_read(path, entry))
    recordings, repeats = counted_once(recordings, plan.paradigm)
    model = train(
        recordings,
        plan.paradigm,
        decoder=plan.decoder,
        window_seconds=plan.window_seconds,
        options=plan.options,
        user=job.user,
        start_from=load_model(job.start_from) if job.start_from else None,
        progress=part_of(progress, 0.1, 0.98),
    )
    if repeats:
        model.details["warnings"] = repeats
    save_model(model, job.out)
    return load_model(job.out).describe()


def _read(path: Path, entry: RecordingEntry) -> Recording:
    return read_recording(path, montage=entry.montage, reference=parse_reference(entry.reference), **entry.overrides)
