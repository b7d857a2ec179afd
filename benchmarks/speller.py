"""The speller, with a simulated typist: its speed on real trials, and how well a person can rest and pause.

python -m benchmarks.speller [speed] [rest] [--language-model light|neural] [--own-sentences] [--cache FOLDER]

Each selection is a test trial drawn at random, with the keyboard turned so that the wanted key lies on the target that
the person really looked at. The speller sees probabilities and nothing else. It starts each sentence knowing nothing of
the typist. Its constants were chosen on `--own-sentences`; the figures in the docs are on `sentences.txt`.
"""

import argparse
import json
import random
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.markers import UNLABELLED_TRIAL, Marker
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import builtin_paradigm
from bci_server.simulation.offline import simulate_recording
from bci_server.speller import Speller
from bci_server.speller.typist import key_towards
from benchmarks.tasks import BenchmarkTask, data_folder, load_tasks

PAUSE_SECONDS = 1.14  # to find the next key, and the response's delay
THOUGHT_SECONDS = 5.0
REST_SECONDS, RESTS = 300, 24
SENTENCES = 40
# The simulated people: how many targets of speller-40 they have, and their response's strength.
SIMULATED = {"40, strong": (40, 1.0), "40, weak": (40, 0.38), "4, strong": (4, 1.0), "4, weak": (4, 0.14)}


@dataclass
class Person:
    """Trials as `evaluate --looks --json` gives them: of looking at a target, and of looking at none."""

    labels: list[str]
    trials: list[dict]
    rests: list[dict]

    @property
    def accuracy(self) -> float:
        return fmean(trial["label"] == trial["truth"] for trial in self.trials)


def looks_at(model, recordings) -> list[dict]:
    return [asdict(trial) for trial in evaluate(model, recordings, looks=True).trials]


def recorded(task: BenchmarkTask) -> Person:
    """For rest, only cursor4 has pauses that are long enough: a trial is made to end as each real one begins."""
    model, test = train(task.train(), task.paradigm), task.test()
    lead = task.paradigm.task_seconds[1] - 0.04
    pauses = [
        replace(each, markers=tuple(Marker(marker.time - lead, UNLABELLED_TRIAL) for marker in each.markers[1:]))
        for each in test
    ]
    return Person(
        list(task.paradigm.labels), looks_at(model, test), looks_at(model, pauses) if task.name == "cursor4" else []
    )


def simulated(targets: int, strength: float) -> Person:
    whole = builtin_paradigm("speller-40")
    paradigm: Paradigm = whole if targets == 40 else replace(whole, classes=whole.classes[:8:2], name=None)

    def recording(trials: int, seed: int, strength: float):
        return simulate_recording(
            paradigm, trials_per_class=trials // targets, seed=seed, strength=strength, channels=16, sample_rate=250
        )

    model = train([recording(240, 0, strength)], paradigm)
    trials, rests = (looks_at(model, [each]) for each in (recording(200, 1, strength), recording(600, 2, 0.0)))
    return Person(list(paradigm.labels), trials, rests)


def cached(folder: Path | None, name: str, make: Callable[[], Person]) -> Person:
    if folder is None:
        return make()
    if not (path := folder / f"{name}.json").exists():
        folder.mkdir(exist_ok=True)
        path.write_text(json.dumps(asdict(make())))
    return Person(**json.loads(path.read_text()))


def present(speller: Speller, trial: dict, turn: int = 0) -> float:
    """Returns the seconds that the trial took."""
    labels = speller.labels
    turned = labels[turn:] + labels[:turn]
    for look in trial["looks"]:
        probabilities = {new: look["probabilities"][old] for old, new in zip(labels, turned, strict=True)}
        if speller.look(probabilities, look["attending"], look is trial["looks"][-1]):
            return PAUSE_SECONDS + look["seconds"]
    return PAUSE_SECONDS + 1


def characters_a_minute(make, person: Person, sentences: list[str], thinks: bool = False, seed: int = 0) -> float:
    """One who `thinks` looks away after every third word. That time is not counted, but mending its harm is."""
    draw, characters, seconds = random.Random(seed), 0, 0.0
    for sentence in sentences:
        speller, thought_at = make(person.labels), 0
        for _ in range(15 * len(sentence)):
            text = speller.text.lower()
            if text.strip() == sentence:
                characters += len(sentence)
                break
            if thinks and sentence.startswith(text) and text.count(" ") // 3 > thought_at:
                thought_at, thought = text.count(" ") // 3, 0.0
                while thought < THOUGHT_SECONDS:
                    thought += present(speller, draw.choice(person.rests))
            trial, wanted = draw.choice(person.trials), key_towards(speller.keys, speller.text, f"{sentence} ")
            seconds += present(speller, trial, person.labels.index(wanted) - person.labels.index(trial["truth"]))
    return 60 * characters / seconds


def false_keys_a_minute(make, person: Person, after_spelling: bool = False) -> float:
    """Any key or command counts, waking too. Each rest begins awake: on a new speller, or straight after a word."""
    draw, count = random.Random(0), 0
    for _ in range(RESTS):
        speller, seconds = make(person.labels), 0.0
        while after_spelling and speller.text.lower() != "we need ":
            trial, wanted = draw.choice(person.trials), key_towards(speller.keys, speller.text, "we need ")
            present(speller, trial, person.labels.index(wanted) - person.labels.index(trial["truth"]))
            if speller.trials > 200 or speller.text.lower().startswith("we need "):
                break
        while seconds < REST_SECONDS:
            trials = speller.trials
            seconds += present(speller, draw.choice(person.rests))
            count += speller.trials > trials and speller.chosen is not None
    return 60 * count / (RESTS * REST_SECONDS)


def report_speed(make, people: dict[str, Person], sentences: list[str]) -> None:
    rates = defaultdict(list)
    for name, person in people.items():
        rate = characters_a_minute(make, person, sentences)
        rates[name.split("-")[0]].append(rate)
        print(f"{name:16} {person.accuracy:4.0%} right  {rate:5.1f} characters a minute", flush=True)
    print("means:", ", ".join(f"{name} {fmean(each):.1f}" for name, each in rates.items()))


def report_rest(make, people: dict[str, Person], sentences: list[str]) -> None:
    for name, person in people.items():
        fluent, thinking = (
            fmean(characters_a_minute(make, person, sentences, thinks, seed) for seed in range(2))
            for thinks in (False, True)
        )
        fresh, straight = (false_keys_a_minute(make, person, after_spelling) for after_spelling in (False, True))
        print(
            f"{name:16} {person.accuracy:4.0%} right  {fluent:5.1f} characters a minute, "
            f"{thinking / fluent - 1:+4.0%} with pauses; "
            f"false keys a minute: {fresh:.3f}, and {straight:.3f} straight after a word",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="speed, rest, or by default both")
    parser.add_argument("--language-model", choices=("light", "neural"), default="light")
    parser.add_argument("--own-sentences", action="store_true")
    parser.add_argument("--cache", type=Path, help="where to keep the decoded trials, which take minutes")
    options = parser.parse_args()
    if set(options.parts) - {"speed", "rest"}:
        parser.error("the parts are speed and rest")
    own = Path(__file__).with_name("speller_sentences.txt")
    lines = (own if options.own_sentences else data_folder() / "sentences.txt").read_text().splitlines()
    sentences = lines if options.own_sentences else lines[:SENTENCES]

    def make(labels: list[str]) -> Speller:
        return Speller(labels, language_model=options.language_model)

    def real(*starts: str) -> dict[str, Person]:
        tasks = [task for task in load_tasks() if task.name.startswith(starts)]
        return {task.name: cached(options.cache, task.name, lambda task=task: recorded(task)) for task in tasks}

    if "speed" in (options.parts or ["speed"]):
        report_speed(make, real("speller", "cursor4"), sentences)
    if "rest" in (options.parts or ["rest"]):
        people = {name: cached(options.cache, name, lambda how=how: simulated(*how)) for name, how in SIMULATED.items()}
        report_rest(make, people | real("cursor4"), sentences)


if __name__ == "__main__":
    main()
