"""Continuous control with an idle class, on the recordings of group `idle`.

    python -m benchmarks.idle [--decoder auto] [--hop 0.25] [--set KEY=VALUE]...

Each trial is judged by the first intent from 2 to 5 s after its marker. The pauses between trials are not judged.
"""

import argparse
from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from statistics import median

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.signal import Recording
from bci_server.pipeline.model import Model
from benchmarks.tasks import load_tasks

WINDOW_SECONDS = 2.0
HOP_SECONDS = 0.25
JUDGED_SECONDS = (2.0, 5.0)


@dataclass(frozen=True)
class Commands:
    """How many commands were `cued`, when each right one came, and how many were `wrong`; and the same of rests."""

    cued: int = 0
    right_seconds: tuple[float, ...] = ()
    wrong: int = 0
    rests: int = 0
    moved: int = 0

    def __add__(self, other: "Commands") -> "Commands":
        return Commands(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        when = f" at a median of {median(self.right_seconds):.2f} s" if self.right_seconds else ""
        return (
            f"{len(self.right_seconds) / self.cued:.1%} right{when}, {self.wrong / self.cued:.1%} wrong, "
            f"{self.moved} of {self.rests} rests moved"
        )


def score_commands(
    model: Model,
    recordings: Iterable[Recording],
    hop_seconds: float = HOP_SECONDS,
    judged_seconds: tuple[float, float] = JUDGED_SECONDS,
    learn: bool = False,
) -> Commands:
    paradigm, total = model.paradigm, Commands()
    start, end = judged_seconds
    for recording in recordings:
        predictions = evaluate(model, [recording], "continuous", hop_seconds, learn=learn).predictions
        for onset, cued in paradigm.labelled_trials(recording.markers):
            first = next((p for p in predictions if p.intent and start <= p.time - onset <= end), None)
            if cued == paradigm.idle:
                total += Commands(rests=1, moved=int(first is not None))
            elif first and first.intent == paradigm.labels[cued]:
                total += Commands(1, (first.time - onset,))
            else:
                total += Commands(1, wrong=int(first is not None))
    return total


def score_idle(model: Model, recordings: Iterable[Recording]) -> Counter[str]:
    found = score_commands(model, recordings)
    return Counter(
        commands=found.cued, right=len(found.right_seconds), wrong=found.wrong, rests=found.rests, moved=found.moved
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--decoder", default="auto")
    parser.add_argument("--hop", type=float, default=HOP_SECONDS)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    options = dict(each.partition("=")[::2] for each in arguments.set)
    total = Commands()
    print("| task | commands |\n|---|---|")
    for task in load_tasks("idle"):
        model = train(task.train(), task.paradigm, arguments.decoder, WINDOW_SECONDS, options)
        commands = score_commands(model, task.test(), arguments.hop)
        total += commands
        print(f"| {task.name} | {commands} |", flush=True)
    print(f"| all | {total} |")


if __name__ == "__main__":
    main()
