"""From a researcher's labels to a paradigm's classes. Every list of classes here is in the order of `classes_`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bci_server.core.errors import listing
from bci_server.core.markers import UNLABELLED_TRIAL, marker_key
from bci_server.core.paradigm import VOID_TRIAL, Paradigm, TaskClass
from bci_server.library.arrays import InputError

_PLAIN = re.compile(r"\w(?:[\w .+-]{0,58}\w)?")
_HERTZ = re.compile(r"(\d+(?:\.\d+)?)\s*(?:hz)?", re.IGNORECASE)


def classes_in(paradigm: Paradigm, labels: Sequence[Any], event_names: Mapping[Any, str]) -> tuple[TaskClass, ...]:
    """By MNE's names for the labels, else by label or marker, else by counting."""
    named = {marker_key(each.marker): each for each in paradigm.classes}
    named |= {marker_key(each.label): each for each in paradigm.classes}
    for texts in ([event_names.get(label, "") for label in labels], map(str, labels)):
        found = {named.get(marker_key(text)): None for text in texts}
        if None not in found and len(found) == len(labels):
            return tuple(each for each in found if each)
    numbers = not any(isinstance(label, str) for label in labels)
    # Which imagined movement is which changes no score. A flicker given to the wrong label would.
    if len(labels) == len(paradigm.classes) and (numbers or paradigm.kind == "imagery"):
        return paradigm.classes
    if numbers and set(labels) <= set(range(len(paradigm.classes))):
        return tuple(paradigm.classes[int(label)] for label in labels)
    raise InputError(
        f"y has the labels {listing(map(repr, labels))}, and the paradigm's classes are {listing(paradigm.labels)}. "
        "Label the trials with its labels or markers, or with numbers that rise in its order."
    )


def described_classes(labels: Sequence[Any], frequencies: Any, phases: Any) -> list[dict[str, Any]]:
    """As a paradigm's file would list them. With frequencies, a label that has none is the idle class."""
    names = [str(label) for label in labels]
    keys = {marker_key(name) for name in names} - {UNLABELLED_TRIAL, VOID_TRIAL}
    if len(keys) < len(names) or not all(_PLAIN.fullmatch(name) for name in names):
        names = [f"class {place}" for place in range(1, len(labels) + 1)]
    if frequencies is None:
        return [{"label": name} for name in names]
    places = _places(labels, frequencies)
    hertz = _for_each(labels, places, frequencies, "frequencies")
    turns = [0.0] * len(labels) if phases is None else _for_each(labels, places, phases, "phases")
    return [
        {"label": name, "frequency": frequency, "phase": phase} if frequency else {"label": name, "idle": True}
        for name, frequency, phase in zip(names, hertz, turns, strict=True)
    ]


def _places(labels: Sequence[Any], frequencies: Any) -> list[int | None]:
    """Where in a list each label's value is. Labels such as '9.25' and '13' sort as text, so they go by their value."""
    if isinstance(frequencies, Mapping):
        return [list(frequencies).index(label) if label in frequencies else None for label in labels]
    listed = [_number(each, "frequencies") for each in _listed(frequencies, "frequencies")]
    stated = [float(found[1]) if (found := _HERTZ.fullmatch(str(label))) else None for label in labels]
    numbers = [each for each in stated if each is not None]
    if len(numbers) >= max(len(labels) - 1, 2) and all(listed.count(each) == 1 for each in numbers):
        return [None if each is None else listed.index(each) for each in stated]
    if len(listed) != len(labels):
        raise InputError(
            f"There are {len(listed)} frequencies for the {len(labels)} labels {listing(map(repr, labels))}. "
            "Give one for each, in that order, or a dict from label to frequency. Rest has None."
        )
    return list(range(len(labels)))


def _for_each(labels: Sequence[Any], places: list[int | None], given: Any, what: str) -> list[float | None]:
    if isinstance(given, Mapping):
        if missing := [label for label in labels if label not in given]:
            raise InputError(f"{what} has nothing for {listing(map(repr, missing))}. Add that; rest has None.")
        return [_number(given[label], what) for label in labels]
    values = _listed(given, what)
    if len(values) <= max(place or 0 for place in places):
        raise InputError(f"{what} has {len(values)} values. Give one for each frequency.")
    return [None if place is None else _number(values[place], what) for place in places]


def _listed(given: Any, what: str) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        raise InputError(f"{what} is {given!r:.60}. Give a list, or a dict from label to value.") from None


def _number(value: Any, what: str) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{what} holds {value!r:.60}. Give numbers.") from None
