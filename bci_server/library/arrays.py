"""What a bare array leaves unsaid: its unit, its rate and its channels' names."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bci_server.conventions.names import type_by_name
from bci_server.conventions.units import microvolts_per
from bci_server.core import limits
from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, channel_key
from bci_server.core.errors import BciError

# From one sample to the next, EEG changes by 0.1 to 100 µV. This lies midway between that in volts and in microvolts.
_LARGEST_STEP_IN_VOLTS = 3e-3
_SAMPLES_JUDGED = 5000
_WORDS: dict[type, str] = {str: "a name", Real: "a number", Mapping: "a dict"}


class InputError(BciError, ValueError):
    """An argument is not of a kind or shape that can be used. It is a `ValueError` too, as scikit-learn expects."""


def real_array(given: Any, name: str) -> FloatArray:
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is no regular array of numbers ({error!s:.120}). Give a dense NumPy array.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}. Give real numbers.")
    return array


def check_types(**arguments: tuple[object, type]) -> None:
    """Each argument with its type. None passes, except as text."""
    for name, (value, kind) in arguments.items():
        if not isinstance(value, kind) and (value is not None or kind is str):
            raise InputError(f"{name} is {value!r:.60}. Give {_WORDS[kind]}.")


def checked_rate(sample_rate: object) -> float:
    if not isinstance(sample_rate, Real) or not 1 <= float(sample_rate) <= limits.SAMPLE_RATE:
        raise InputError(
            f"sample_rate is {sample_rate!r:.60}. An array needs its samples a second, from 1 to "
            f"{limits.SAMPLE_RATE:g}, as in sample_rate=250."
        )
    return float(sample_rate)


def microvolts_in(unit: str, signal: FloatArray) -> float:
    """The factor from `unit` to microvolts. For "auto", the size of (channels, samples) tells volts from microvolts."""
    if unit != "auto":
        if (factor := microvolts_per(str(unit))) is None:
            raise InputError(f"The unit is {unit!r:.60}. Give 'V', 'mV', 'uV' or 'auto'.")
        return factor
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(signal[:, :: signal.shape[1] // _SAMPLES_JUDGED + 1].astype(np.float64)))
    moving = steps[np.isfinite(steps) & (steps > 0)]
    return 1e6 if len(moving) and np.median(moving) < _LARGEST_STEP_IN_VOLTS else 1.0


def named_channels(names: Sequence[str] | None, count: int) -> tuple[Channel, ...]:
    if not 1 <= count <= limits.CHANNELS:
        raise InputError(f"The signal has {count} channels. Give 1 to {limits.CHANNELS}, with time on the last axis.")
    if names is None:
        return tuple(Channel(f"Ch{place}") for place in range(1, count + 1))
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if len({channel_key(name) for name in listed}) != count or len(listed) != count:
        raise InputError(f"channels is {listed!r:.120}, for {count} channels. Give each of them a name of its own.")
    return tuple(Channel(name, type_by_name(name)) for name in listed)
