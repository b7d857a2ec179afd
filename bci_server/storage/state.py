"""A fitted decoder as JSON values and a list of arrays."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bci_server.core import limits
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import parse_paradigm
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import options_of
from bci_server.decoders.registry import create_decoder, decoder_class
from bci_server.decoders.task import Task

_MOST_SAMPLE_RATE = 1000.0


def _is_learned(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_") and name.isidentifier()


def pack(value: Any, arrays: list[NDArray[Any]], paradigm: Paradigm) -> Any:
    """Arrays go to `arrays`. Every JSON object in the result has one key, which says what it stands for."""
    if isinstance(value, Decoder):
        task = asdict(value.task) | {
            "paradigm": None if value.task.paradigm == paradigm else value.task.paradigm.to_dict()
        }
        options = {name: getattr(value, name) for name in options_of(value)}
        state = {name: pack(each, arrays, paradigm) for name, each in vars(value).items() if _is_learned(name)}
        return {"decoder": {"name": value.name, "task": task, "options": options, "state": state}}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, list | tuple):
        return [pack(each, arrays, paradigm) for each in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: pack(each, arrays, paradigm) for key, each in value.items()}}
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, float) and not np.isfinite(plain):
        return {"number": str(plain)}
    if plain is None or isinstance(plain, bool | int | float | str):
        return plain
    raise TypeError(f"A model file cannot keep a {type(value).__name__}. Keep what is learned in arrays.")


def unpack(packed: Any, arrays: list[NDArray[Any]], paradigm: Paradigm) -> Any:
    if isinstance(packed, list):
        return [unpack(each, arrays, paradigm) for each in packed]
    if not isinstance(packed, dict):
        return packed
    ((tag, body),) = packed.items()
    if tag == "array":
        return arrays[body]
    if tag == "number":
        return float(body)
    if tag == "dict":
        return {key: unpack(each, arrays, paradigm) for key, each in body.items()}
    task = _task(body["task"], paradigm)
    known = options_of(decoder_class(body["name"], task.paradigm.kind))
    former = {name: each.formerly for name, each in known.items() if each.formerly is not None}
    decoder = create_decoder(body["name"], task, former | body["options"])
    for name, each in body["state"].items():
        if not _is_learned(name):
            raise ValueError(f"'{name}' is not something that a decoder learns")
        setattr(decoder, name, unpack(each, arrays, paradigm))
    return decoder


def _task(stored: dict[str, Any], paradigm: Paradigm) -> Task:
    own = parse_paradigm(stored["paradigm"]) if stored["paradigm"] else paradigm
    rate, channels, window = float(stored["sample_rate"]), tuple(stored["channels"]), float(stored["window_seconds"])
    if not (1 <= rate <= _MOST_SAMPLE_RATE and 1 / rate <= window <= own.span_seconds + 1e-3):
        raise ValueError(f"its sample rate ({rate:g}) or window ({window:g} s) is out of range")
    if not 0 < len(channels) <= limits.CHANNELS or not all(isinstance(name, str) for name in channels):
        raise ValueError(f"it lists {len(channels)} channels, where 1 to {limits.CHANNELS} names belong")
    return Task(own, rate, channels, window, bool(stored["average_reference"]))
