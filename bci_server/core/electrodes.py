"""Caps and electrode positions, from MNE's montages. MNE is imported only when they are asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, channel_key
from bci_server.core.errors import ChannelMismatch, OptionError, listing, suggestion

MONTAGES = ("biosemi16", "biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256")

_BANK_PIN = re.compile(r"([a-h])(\d+)")
_PINS_IN_A_BANK = 32


@cache
def _montage(name: str) -> dict[str, FloatArray]:
    from mne.channels import get_builtin_montages, make_standard_montage

    if name == "standard_1005" and "colin27_1005" in get_builtin_montages():
        name = "colin27_1005"  # its name since MNE 1.13
    return dict(make_standard_montage(name).get_positions()["ch_pos"])


def _pin(name: str) -> int | None:
    """The place of BioSemi's `B3` among all its inputs."""
    found = _BANK_PIN.fullmatch(channel_key(name))
    return _PINS_IN_A_BANK * (ord(found[1]) - ord("a")) + int(found[2]) - 1 if found else None


def has_pin_names(names: Sequence[str]) -> bool:
    """Whether these are BioSemi's input names, where `C3` is a pin and not the electrode over the motor cortex."""
    return any(key in {"a3", "a4", "a5", "a6"} or re.fullmatch(r"b\d+", key) for key in map(channel_key, names))


def apply_montage(channels: Sequence[Channel], montage: str) -> tuple[Channel, ...]:
    """Name the EEG channels after a cap's electrodes. Inputs beyond the cap become `aux`."""
    if montage not in MONTAGES:
        raise OptionError(f"There is no montage '{montage}'. {suggestion(montage, MONTAGES)}")
    electrodes = list(_montage(montage))
    eeg = [index for index, channel in enumerate(channels) if channel.type == "eeg"]
    if len(eeg) < len(electrodes):
        raise ChannelMismatch(
            f"Montage '{montage}' has {len(electrodes)} electrodes, but the signal has {len(eeg)} EEG channels. "
            f"Choose the cap that is in use: {listing(MONTAGES)}."
        )
    names = [channels[index].name for index in eeg]
    if {channel_key(name) for name in electrodes} <= {channel_key(name) for name in names}:
        wanted = {channel_key(name) for name in electrodes}
        return tuple(
            c if c.type != "eeg" or channel_key(c.name) in wanted else replace(c, type="aux") for c in channels
        )
    pins = [_pin(name) for name in names] if has_pin_names(names) else list(range(len(eeg)))
    renamed = list(channels)
    for index, pin in zip(eeg, pins, strict=True):
        on_cap = pin is not None and 0 <= pin < len(electrodes)
        old = channels[index]
        renamed[index] = Channel(electrodes[pin or 0], "eeg", old.name) if on_cap else replace(old, type="aux")
    return tuple(renamed)


def positions(names: Sequence[str]) -> FloatArray:
    """(channels, 3) on a unit head: x to the right, y to the nose, z up. NaN where a name tells no position."""
    if has_pin_names(names):
        # Only the large caps keep the pins' names, and the highest pin tells which of them it is.
        count = 1 + max(_pin(name) or 0 for name in names)
        cap = next((size for size in (128, 160, 256) if 64 < count <= size), None)
        known, centre = (_montage(f"biosemi{cap}") if cap else {}), np.zeros(3)
    else:
        known, centre = _montage("standard_1005"), np.array([0.0, -0.017, 0.0])
    by_key = {channel_key(name): place - centre for name, place in known.items()}
    found = np.array([by_key.get(channel_key(name), np.full(3, np.nan)) for name in names]).reshape(-1, 3)
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def flatten(places: FloatArray) -> FloatArray:
    """Positions seen from above, nose up: (channels, 2), with the head's equator on the unit circle."""
    radius = np.arccos(np.clip(places[:, 2], -1, 1)) / (np.pi / 2)
    angle = np.arctan2(places[:, 1], places[:, 0])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
