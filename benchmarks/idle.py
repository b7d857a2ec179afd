"""Continuous control with an idle class, on the recordings of group `idle`.

    python -m benchmarks.idle [--decoder auto] [--hop 0.25] [--set KEY=VALUE]...

Each trial is judged by the first intent from 2 to 5 s after its marker. The pauses between trials are not judged.
"""

import argparse
from collections import Counter
from collections.abc import Iterable

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.signal import Recording
from bci_server.pipeline.model import Model
from benchmarks.tasks import load_tasks

WINDOW_SECONDS = 2.0
HOP_SECONDS = 0.25
JUDGED_SECONDS = (2.0, 5.0)


def score_idle(model: Model, recordings: Iterable[Recording], hop_seconds: float = HOP_SECONDS) -> Counter[str]:
    """How many `commands` were cued, and came out `right` or `wrong`; how many `rests`, and how many `moved`."""
    paradigm, counts = model.paradigm, Counter[str]()
    start, end = JUDGED_SECONDS
    for recording in recordings:
        predictions = evaluate(model, [recording], "continuous", hop_seconds).predictions
        for marker in recording.markers:
            if (cued := paradigm.class_of(marker.text)) is None:
                continue
            first = next((p.intent for p in predictions if p.intent and start <= p.time - marker.time <= end), None)
            if cued == paradigm.idle:
                counts.update(rests=1, moved=int(first is not None))
            else:
                right = first == paradigm.labels[cued]
                counts.update(commands=1, right=int(right), wrong=int(first is not None and not right))
    return counts


def _row(name: str, counts: Counter[str]) -> str:
    right, wrong = (counts[key] / counts["commands"] for key in ("right", "wrong"))
    return f"| {name} | {right:.1%} | {wrong:.1%} | {counts['moved']} of {counts['rests']} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--decoder", default="auto")
    parser.add_argument("--hop", type=float, default=HOP_SECONDS)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    options = dict(each.partition("=")[::2] for each in arguments.set)
    total = Counter[str]()
    print("| task | right commands | wrong commands | rests that moved |\n|---|---|---|---|")
    for task in load_tasks("idle"):
        model = train(task.train(), task.paradigm, arguments.decoder, WINDOW_SECONDS, options)
        counts = score_idle(model, task.test(), arguments.hop)
        total.update(counts)
        print(_row(task.name, counts), flush=True)
    print(_row("all", total))


if __name__ == "__main__":
    main()
