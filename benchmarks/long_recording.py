"""Time and memory for a recording of usual length and for one ten times as long.

    python -m benchmarks.long_recording [--trials 10] [--decoder lcmv]

A step's time is that of its quickest run within 1.5 s. Its peak memory comes from one more run, under tracemalloc.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.limits import MIB
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import load_paradigm
from bci_server.core.signal import Recording
from bci_server.recordings import XdfWriter, read_recording
from bci_server.simulation.offline import simulate_recording

LONGER = 10


def write_xdf(recording: Recording, folder: Path) -> Path:
    with XdfWriter(folder / "run.xdf", recording.info) as writer:
        for chunk in recording.chunks(32):
            writer.write_chunk(chunk)
        for marker in recording.markers:
            writer.write_marker(marker)
    return folder / "run.xdf"


def write_brainvision(recording: Recording, folder: Path) -> Path:
    info = recording.info
    recording.samples.astype("<f4").tofile(folder / "run.eeg")
    lines = ["[Common Infos]", f"NumberOfChannels={len(info.names)}", f"SamplingInterval={1e6 / info.sample_rate}"]
    lines += ["[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"]
    lines += [f"Ch{place}={name},,1" for place, name in enumerate(info.names, 1)]
    (folder / "run.vhdr").write_text("\n".join(lines))
    return folder / "run.vhdr"


def cost(step: Callable[[], object]) -> tuple[float, float]:
    """Processor seconds, and the peak of memory in MiB."""
    runs: list[float] = []
    while sum(runs) < 1.5:
        started = time.process_time()
        step()
        runs.append(time.process_time() - started)
    tracemalloc.start()
    step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(runs), peak / MIB


def measure(paradigm: Paradigm, trials: int, decoder: str) -> dict[str, tuple[float, float]]:
    recording = simulate_recording(paradigm, trials_per_class=trials)
    size = recording.samples.nbytes / MIB
    print(f"{recording.times[-1]:.0f} s, {recording.samples.shape[1]} channels: {size:.0f} MiB of samples")
    with TemporaryDirectory() as folder:
        steps: dict[str, Callable[[], object]] = {
            "read XDF": partial(read_recording, write_xdf(recording, Path(folder))),
            "read BrainVision": partial(read_recording, write_brainvision(recording, Path(folder))),
            "train": partial(train, [recording], paradigm, decoder),
            "evaluate": partial(evaluate, train([recording], paradigm, decoder), [recording]),
        }
        return {name: cost(step) for name, step in steps.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=10, help="for each class, in the usual recording")
    parser.add_argument("--decoder", default="lcmv")
    arguments = parser.parse_args()
    paradigm = load_paradigm("ssvep-4")
    usual, long = (measure(paradigm, arguments.trials * times, arguments.decoder) for times in (1, LONGER))
    print("\n| step | usual: s | MiB | ten times: s | MiB | time ratio | memory ratio |\n" + "|---" * 7 + "|")
    for name, (seconds, memory) in usual.items():
        long_seconds, long_memory = long[name]
        print(
            f"| {name} | {seconds:.3f} | {memory:.0f} | {long_seconds:.3f} | {long_memory:.0f} "
            f"| {long_seconds / seconds:.1f} | {long_memory / memory:.1f} |"
        )


if __name__ == "__main__":
    main()
