"""One live prediction at 118 channels by every imagery decoder, against a plain pyRiemann tangent-space pipeline.

The signal is SIMULATED. All get the same filtered windows by turns, on one BLAS thread, and the mean CPU time counts.
"With upkeep" adds the work that a decoder puts off until the signal leaves it time, such as re-centring.

    python -m benchmarks.prediction_speed
"""

import sys
from collections import defaultdict
from dataclasses import replace
from time import process_time

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from rich.console import Console
from rich.progress import track
from rich.table import Table
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from bci_server.calibration.trials import cut_trials
from bci_server.core.arrays import FloatArray
from bci_server.core.paradigms import load_paradigm
from bci_server.core.signal import Recording
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import options_of
from bci_server.decoders.registry import create_decoder, decoder_class, decoder_names
from bci_server.decoders.task import Task
from bci_server.simulation.offline import simulate_recording

_CHANNELS = 118
_TRIALS_PER_CLASS = 15
_ROUNDS = 90
_MOST_RATIO = 2.0


def fitted(name: str, options: dict[str, object], task: Task, source: Recording) -> tuple[Decoder, FloatArray]:
    """The decoder as a model keeps it, and its windows. A short search leaves a prediction the same work."""
    brief = {"generations": 1} if "generations" in options_of(decoder_class(name, "imagery")) else {}
    decoder = create_decoder(name, task, brief | options)
    decoder.task = replace(task, channels=decoder.choose_channels())
    trials = cut_trials([source], decoder, (), "none")
    kept = decoder.fit(trials.windows, trials.labels).compact()
    return kept, trials.windows if kept is decoder else cut_trials([source], kept, (), "none").windows


def main() -> None:
    paradigm = load_paradigm("drive-imagery")
    paradigm = replace(paradigm, classes=paradigm.classes[1:3], channels=None)
    source = simulate_recording(paradigm, trials_per_class=_TRIALS_PER_CLASS, channels=_CHANNELS, sample_rate=250)
    task = Task(paradigm, 125.0, tuple(source.info.eeg_names), paradigm.span_seconds)
    trials = cut_trials([source], create_decoder("csp", task), (), "none")
    plain = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    plain.fit(trials.windows[:, 0], trials.labels)

    variants: dict[str, tuple[str, dict[str, object]]] = {name: (name, {}) for name in decoder_names("imagery")}
    variants |= {f"src, solver={solver}": ("src", {"solver": solver}) for solver in ("bp", "omp", "sl0")}
    table, slowest = Table("decoder", "ms", "pyRiemann, ms", "ratio", "with upkeep"), 0.0
    for title, (name, options) in track(variants.items(), "measuring", console=Console(stderr=True)):
        decoder, windows = fitted(name, options, task, source)
        scorer, seconds = decoder.scorer(), defaultdict(list)
        for turn in range(_ROUNDS):
            index, began = turn % len(windows), process_time()
            scorer.score(windows[index], turn * task.window_samples)
            scored = process_time()
            scorer.catch_up()
            caught_up = process_time()
            plain.predict_proba(trials.windows[index])
            seconds["plain"].append(process_time() - caught_up)
            seconds["own"].append(scored - began)
            seconds["all"].append(caught_up - began)
        own, whole, theirs = (1000 * float(np.mean(seconds[key])) for key in ("own", "all", "plain"))
        table.add_row(title, f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}", f"{whole / theirs:.2f}")
        slowest = max(slowest, own / theirs)
    Console().print(table)
    if slowest > _MOST_RATIO:
        sys.exit(f"The slowest takes {slowest:.2f} times as long as pyRiemann; the target is {_MOST_RATIO:g}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
