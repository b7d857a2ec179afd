"""What re-centring, earlier recordings and an earlier model are worth when there are few new trials.

Each imagery task has three runs of one person. The first stands for an earlier day, the first few trials of the second
for today's calibration, and the third is scored in time order, as mode `fixed` would. The runs are minutes apart under
one cap, so a real second day is not measured. The column "moved cap" is a SIMULATION of one: today's two runs are
interpolated to electrodes that sit elsewhere, and each channel gets a new gain.

    python -m benchmarks.transfer
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np
from rich.console import Console
from rich.progress import track
from rich.table import Table
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

from bci_server.calibration.trials import Trials, cut_trials
from bci_server.core.arrays import FloatArray
from bci_server.core.electrodes import positions
from bci_server.decoders.base import Decoder
from bci_server.decoders.registry import create_decoder
from bci_server.decoders.task import Task
from benchmarks.tasks import BenchmarkTask, load_tasks

_TURN_DEGREES = 6.0  # about a centimetre on the scalp
_GAIN_SPREAD = 0.1


def moved_cap(names: tuple[str, ...], random: np.random.Generator) -> FloatArray:
    """(channels, channels): from the recorded channels to those of a cap that is turned about a random axis."""
    places, axis = positions(names), random.normal(size=3)
    turned = Rotation.from_rotvec(_TURN_DEGREES * axis / np.linalg.norm(axis), degrees=True).apply(places)
    gains = np.exp(random.normal(0, _GAIN_SPREAD, (len(names), 1)))
    return gains * RBFInterpolator(places, np.eye(len(names)))(turned)


def accuracy(decoder: Decoder, trials: Trials) -> float:
    scorer, hits = decoder.scorer(), []
    for index, (window, label) in enumerate(zip(trials.windows, trials.labels, strict=True)):
        scorer.catch_up()
        hits.append(scorer.score(window, index * window.shape[-1]).argmax() == label)
    return float(np.mean(hits))


def compare(earlier: Decoder, old: Trials, new: Trials, test: Trials, each_class: int) -> dict[str, float]:
    """The accuracy of each way to get today's model."""
    first = np.sort(np.concatenate([np.flatnonzero(new.labels == k)[:each_class] for k in earlier.classes_]))
    windows, labels = new.windows[first], new.labels[first]
    sessions = np.repeat([0, 1], [len(old.labels), len(labels)])
    joined = earlier.unfitted().fit(np.concatenate([old.windows, windows]), np.append(old.labels, labels), sessions)
    continued = earlier.unfitted()
    continued.start_from(earlier)
    return {
        "earlier model, not re-centred": accuracy(earlier.set_params(recentre=False), test),
        "earlier model": accuracy(earlier.set_params(recentre=True), test),
        "new trials alone": accuracy(earlier.unfitted().fit(windows, labels), test),
        "new trials and the earlier recording": accuracy(joined, test),
        "new trials and the earlier model": accuracy(continued.fit(windows, labels), test),
    }


def measure(task: BenchmarkTask, name: str, each_class: int, seed: int) -> list[dict[str, float]]:
    """With the cap as it was, and moved."""
    recordings = [*task.train(), *task.test()]
    info = recordings[0].info
    signal = Task(task.paradigm, info.sample_rate, tuple(info.eeg_names), task.paradigm.span_seconds)
    decoder = create_decoder(name, signal)
    old, *today = (cut_trials([recording], decoder, (), "none") for recording in recordings)
    decoder.fit(old.windows, old.labels)
    mixing = moved_cap(signal.channels, np.random.default_rng(seed))
    moved = [replace(each, windows=mixing @ each.windows) for each in today]
    return [compare(decoder, old, new, test, each_class) for new, test in (today, moved)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--decoders", nargs="+", choices=("tsm", "auto"), default=("tsm", "auto"))
    parser.add_argument("--new-trials", type=int, choices=range(1, 8), default=3, help="for each class")
    arguments = parser.parse_args()
    tasks = load_tasks("fists-feet", "left-right")
    found: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    for seed, task in enumerate(track(tasks, "measuring", console=Console(stderr=True), transient=True)):
        for name in arguments.decoders:
            same, moved = measure(task, name, arguments.new_trials, seed)
            for way in same:
                found[name, way].append((same[way], moved[way]))
    title = f"Accuracy in % over {len(tasks)} tasks, with {arguments.new_trials} new trials a class"
    table = Table("decoder", "from", "same cap", "moved cap (simulated)", title=title)
    for (name, way), scores in found.items():
        table.add_row(name, way, *(f"{100 * each:.1f}" for each in np.mean(scores, axis=0)))
    Console().print(table)


if __name__ == "__main__":
    main()
