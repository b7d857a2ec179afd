"""Reading and checking paradigms: a built-in name, a TOML or JSON file, or an object."""

import json
import math
import tomllib
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bci_server.core import limits
from bci_server.core.builtin_paradigms import BUILTIN
from bci_server.core.channels import channel_key
from bci_server.core.errors import ParadigmError, listing, suggestion
from bci_server.core.markers import UNLABELLED_TRIAL, marker_key
from bci_server.core.paradigm import Kind, Paradigm, TaskClass
from bci_server.core.text import decode_text, has_unknown_code_page

_KEYS = ("kind", "task_seconds", "phase_locked", "channels", "classes", "name")
_CLASS_KEYS = ("label", "marker", "frequency", "phase", "idle")
_FREQUENCY_HZ = (1.0, 100.0)
_SHORTEST_SPAN = 0.1


def load_paradigm(source: str | Path | Mapping[str, Any] | Paradigm) -> Paradigm:
    """The paradigm with this built-in name, in this file, or described by this object."""
    if isinstance(source, Paradigm):
        return source
    if isinstance(source, Mapping):
        return parse_paradigm(source)
    if str(source) in BUILTIN:
        return builtin_paradigm(str(source))
    path = Path(source)
    try:
        with path.open("rb") as file:
            content = file.read(limits.JSON_BODY_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ParadigmError(
            f"'{source}' is no built-in paradigm, and as a file it gives: {getattr(error, 'strerror', error)}. "
            f"{suggestion(source, BUILTIN)}"
        ) from error
    return paradigm_in(content, str(source))


def paradigm_in(content: bytes, source: str) -> Paradigm:
    """The paradigm in the content of the TOML or JSON file of this name."""
    if len(content) > limits.JSON_BODY_BYTES:
        raise ParadigmError(f"'{source}' is over 1 MiB, too large for a paradigm. Give a TOML or JSON paradigm file.")
    if has_unknown_code_page(content):
        raise ParadigmError(f"'{source}' is not text, or is in a code page that cannot be told. Save it as UTF-8.")
    text = decode_text(content).replace("\xa0", " ").rstrip("\x1a\0")
    is_json = text.lstrip().startswith("{") or (source.lower().endswith(".json") and "{" in text)
    try:
        return parse_paradigm(json.loads(text, object_pairs_hook=_json_object) if is_json else tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise ParadigmError(
            f"'{source}' is not valid {'JSON' if is_json else 'TOML'}: {error}. Mend that line: text takes straight "
            "quotes, numbers take a decimal point, and a title needs a # before it."
        ) from error
    except ParadigmError as error:
        raise ParadigmError(f"In '{source}': {error}") from error


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _refuse_repeats((key for key, _ in pairs), "key")
    return dict(pairs)


def builtin_paradigm(name: str) -> Paradigm:
    if name not in BUILTIN:
        raise ParadigmError(f"There is no built-in paradigm '{name}'. {suggestion(name, BUILTIN)}")
    return parse_paradigm({"name": name, **BUILTIN[name]})


def parse_paradigm(given: Mapping[str, Any]) -> Paradigm:
    fields = _fields(given, _KEYS, "The paradigm")
    for key, example in (("kind", '"ssvep"'), ("task_seconds", "[0.5, 3.5]"), ("classes", '[{label = "left"}, …]')):
        if key not in fields:
            raise ParadigmError(f"The paradigm has no '{key}'. Add it, as in: {key} = {example}")
    word = str(fields["kind"]).strip().lower()
    if word not in ("ssvep", "imagery"):
        raise ParadigmError(f"The paradigm's kind is {fields['kind']!r}. {suggestion(word, ('ssvep', 'imagery'))}")
    kind: Kind = "ssvep" if word == "ssvep" else "imagery"
    phase_locked = _flag(fields.get("phase_locked", False), "phase_locked")
    if phase_locked and kind == "imagery":
        raise ParadigmError("phase_locked is for SSVEP only, and this paradigm is imagery. Remove it.")
    return Paradigm(
        kind,
        _task_seconds(fields["task_seconds"]),
        _classes(fields["classes"], kind, phase_locked),
        phase_locked,
        _channels(fields["channels"]) if "channels" in fields else None,
        _name(fields["name"], "name") if "name" in fields else None,
    )


def _fields(given: object, known: tuple[str, ...], owner: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ParadigmError(f"{owner} is {given!r:.60}. Write it as a table with the keys {listing(known)}.")
    keys = [str(key).strip().lower() for key in given]
    for key in keys:
        if key not in known:
            raise ParadigmError(f"{owner} has an unknown key '{key:.60}'. {suggestion(key, known)}")
    _refuse_repeats(keys, "key")
    return {key: value for key, value in zip(keys, given.values(), strict=True) if value is not None}


def _refuse_repeats(values: Iterable[str], what: str) -> None:
    repeated = [value for value, count in Counter(values).items() if count > 1]
    if repeated:
        raise ParadigmError(f"The {what} '{repeated[0]}' stands more than once. Make each {what} different.")


def _flag(value: object, key: str) -> bool:
    if not isinstance(value, bool):
        raise ParadigmError(f"{key} is {value!r:.60}. Write true or false, without quotes.")
    return value


def _number(value: object, key: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise ParadigmError(f"{key} is {value!r:.60}. Write a number from {low:g} to {high:g}, without quotes.")
    return float(value)


def _name(value: object, key: str) -> str:
    text = str(value).strip() if isinstance(value, str | int | float) and not isinstance(value, bool) else ""
    text = text.replace("\xa0", " ")
    if not 0 < len(text) <= limits.NAME_LENGTH or any(ord(c) < 32 or 0xD800 <= ord(c) < 0xE000 for c in text):
        raise ParadigmError(f"{key} is {value!r:.60}. Write one line of 1 to {limits.NAME_LENGTH} visible characters.")
    return text


def _task_seconds(value: object) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ParadigmError(f"task_seconds is {value!r:.60}. Write its start and end after the marker: [0.5, 3.5]")
    start, end = (_number(each, "A value of task_seconds", 0, limits.TASK_SECONDS) for each in value)
    if end - start < _SHORTEST_SPAN - 1e-9:
        raise ParadigmError(
            f"task_seconds is [{start}, {end}]. Put the end {_SHORTEST_SPAN} s or more after the start."
        )
    return start, end


def _channels(value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= limits.CHANNELS:
        raise ParadigmError(
            f'channels is {value!r:.60}. List 1 to {limits.CHANNELS} names, as in ["O1", "Oz"], or leave it out.'
        )
    names = tuple(_name(each, "A channel's name") for each in value)
    _refuse_repeats(map(channel_key, names), "channel")
    return names


def _classes(value: object, kind: Kind, phase_locked: bool) -> tuple[TaskClass, ...]:
    if not isinstance(value, list | tuple) or not 2 <= len(value) <= limits.CLASSES:
        found = f"{len(value)} classes" if isinstance(value, list | tuple) else f"classes = {value!r:.60}"
        raise ParadigmError(f"The paradigm has {found}. List 2 to {limits.CLASSES}, each under [[classes]].")
    classes = tuple(_task_class(each, number, kind) for number, each in enumerate(value, 1))
    _refuse_repeats((each.label for each in classes), "label")
    _refuse_repeats((marker_key(each.marker) for each in classes), "marker")
    idle = [each.label for each in classes if each.idle]
    if len(idle) > 1:
        raise ParadigmError(f"The classes {listing(idle)} are all idle. Keep idle = true on one class at most.")
    flickers: dict[tuple[float, float], str] = {}
    for each in classes:
        if each.frequency is not None:
            turn = round(each.phase / math.tau % 1, 3) % 1 if phase_locked else 0.0
            twin = flickers.setdefault((each.frequency, turn), each.label)
            if twin != each.label:
                remedy = "or phases" if phase_locked else "or set phase_locked = true and give them different phases"
                raise ParadigmError(
                    f"The classes '{twin}' and '{each.label}' both flicker at {each.frequency:g} Hz and cannot be told "
                    f"apart. Give them different frequencies, {remedy}."
                )
    return classes


def _task_class(given: object, number: int, kind: Kind) -> TaskClass:
    fields = _fields(given, _CLASS_KEYS, f"Class {number}")
    if "label" not in fields:
        raise ParadigmError(f'Class {number} has no label. Add one, as in: label = "left"')
    label = _name(fields["label"], f"The label of class {number}")
    marker = _name(fields.get("marker", label), f"The marker of class '{label}'")
    if marker_key(marker) == UNLABELLED_TRIAL:
        raise ParadigmError(
            f"Class '{label}' has the marker 'trial', which starts an unlabelled trial. Choose another."
        )
    idle = _flag(fields.get("idle", False), f"idle of class '{label}'")
    if kind == "imagery" or idle:
        if "frequency" in fields or fields.get("phase", 0):
            raise ParadigmError(f"Class '{label}' has a frequency or phase, but is no SSVEP target. Remove them.")
        return TaskClass(label, marker, idle=idle)
    if "frequency" not in fields:
        raise ParadigmError(f"Class '{label}' has no frequency. Add its flicker's, in Hz, or mark it idle = true.")
    frequency = _number(fields["frequency"], f"The frequency (Hz) of class '{label}'", *_FREQUENCY_HZ)
    phase = _number(fields.get("phase", 0), f"The phase (radians) of class '{label}'", -20, 20)
    return TaskClass(label, marker, frequency, phase)
