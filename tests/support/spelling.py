"""A typist for the speller's tests."""

import numpy as np

from bci_server.core.paradigms import builtin_paradigm
from bci_server.speller import Choice
from bci_server.speller.typist import key_towards

NAMED = builtin_paradigm("speller-40").labels


def numbered(count):
    return [f"target {number}" for number in range(count)]


def look_at(speller, label, sure=1.0, attending=0.9999):
    others = (1 - sure) / (len(speller.labels) - 1)
    assert speller.look({each: sure if each == label else others for each in speller.labels}, attending, True)


def look_away(speller):
    look_at(speller, speller.labels[0], 1 / len(speller.labels), 0.02)


def key_of(speller, name):
    """The label of the key that holds the choice of this name or caption, or None."""
    holding = (label for label, some in speller.keys.items() for each in some if name in (each.name, each.caption))
    return next(holding, None)


def choose(speller, *names):
    """Look at each in turn until it is chosen."""
    for name in names:
        for _ in range(40):
            look_at(speller, key_of(speller, name))
            if speller.chosen:
                break
        assert name in (speller.chosen.name, speller.chosen.caption)


def write(speller, goal, look=look_at):
    """Returns the number of trials that it took."""
    first = speller.trials
    while speller.text.lower().rstrip() != goal.lower().rstrip() or speller.text[-1:] != " ":
        assert speller.trials - first < 40 * len(goal), speller.text
        look(speller, key_towards(speller.keys, speller.text, f"{goal} "))
    return speller.trials - first


def noisy(strength, seed=0):
    """A calibrated decoder: each target's score is normal, and the one looked at is `strength` higher.
    Each look returns its own guess."""
    random = np.random.default_rng(seed)

    def look(speller, label):
        scores = random.normal(size=len(speller.labels)) + [strength * (each == label) for each in speller.labels]
        odds = np.exp(strength * scores - strength**2 / 2)
        probabilities = dict(zip(speller.labels, odds / odds.sum(), strict=True))
        speller.look(probabilities, odds.mean() / (1 + odds.mean()), True)
        return speller.labels[odds.argmax()]

    return look


def offered(speller):
    return [choice.caption for some in speller.keys.values() for choice in some if choice.kind == "word"]


def key_in(message, goal=None, name=None):
    """From a `speller` message, the key that leads towards `goal`, or that holds `name` or else the way to it."""
    keys = {label: [Choice(**each) for each in some] for label, some in message["keys"].items()}
    if goal:
        return key_towards(keys, message["text"], goal)
    names = {each.name: label for label, some in keys.items() for each in some}
    return next(names[each] for each in (name, "more", "backspace", "wake") if each in names)
