"""Caps and electrode positions, from MNE's montages. MNE is imported only when they are asked for."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, channel_key
from bci_server.core.errors import ChannelMismatch, OptionError, listing, suggestion

MONTAGES = ("biosemi16", "biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256")  # for BioSemi's pins

_BANK_PIN = re.compile(r"([a-h])(\d+)")
_PINS_IN_A_BANK = 32
_SYSTEMS = ("standard_", "colin27_", "fsaverage_", "spherical_")  # lists of places, which no cap has in that order
_GEODESIC_NETS = {64: "GSN-HydroCel-65_1.0", 128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}


@cache
def montages() -> dict[str, str]:
    """Each of MNE's montages, BioSemi's first, with the name that this MNE has for it."""
    from mne.channels import get_builtin_montages

    known = {name: name for name in (*MONTAGES, *get_builtin_montages())}
    # MNE 1.13 renamed these. Settings that were written before then keep working.
    return known | {name.replace("colin27_", "standard_"): name for name in known if name.startswith("colin27_")}


@cache
def _montage(name: str) -> dict[str, FloatArray]:
    from mne.channels import make_standard_montage

    return dict(make_standard_montage(montages()[name]).get_positions()["ch_pos"])


def _pin(name: str) -> int | None:
    """The place of BioSemi's `B3` among all its inputs."""
    found = _BANK_PIN.fullmatch(channel_key(name))
    return _PINS_IN_A_BANK * (ord(found[1]) - ord("a")) + int(found[2]) - 1 if found else None


def has_pin_names(names: Sequence[str]) -> bool:
    """Whether these are BioSemi's input names, where `C3` is a pin and not the electrode over the motor cortex."""
    return any(key in {"a3", "a4", "a5", "a6"} or re.fullmatch(r"b\d+", key) for key in map(channel_key, names))


def apply_montage(channels: Sequence[Channel], montage: str) -> tuple[Channel, ...]:
    """Name the EEG channels after a cap's electrodes, unless they have those names. Inputs beyond it become `aux`."""
    spelled = next((name for name in montages() if name.lower() == montage.strip().lower()), None)
    if spelled is None:
        raise OptionError(f"There is no montage '{montage:.60}'. {suggestion(montage, montages())}")
    electrodes = list(_montage(spelled))
    eeg = [index for index, channel in enumerate(channels) if channel.type == "eeg"]
    names = [channels[index].name for index in eeg]
    wanted, present = set(map(channel_key, electrodes)), set(map(channel_key, names))
    is_named = spelled not in MONTAGES and not has_pin_names(names) and len(wanted & present) > len(present) / 2
    if is_named or wanted <= present:
        return tuple(
            c if c.type != "eeg" or channel_key(c.name) in wanted else replace(c, type="aux") for c in channels
        )
    if spelled.startswith(_SYSTEMS):
        raise ChannelMismatch(
            f"Montage '{spelled}' is a system of places, and does not say which of them {listing(names, most=4)} are. "
            "Name the channels with the setting 'channel_names', or choose the cap that is in use."
        )
    if len(eeg) < len(electrodes):
        raise ChannelMismatch(
            f"Montage '{spelled}' has {len(electrodes)} electrodes, but the signal has {len(eeg)} EEG channels. "
            "Choose the cap that is in use, or name the channels with the setting 'channel_names'."
        )
    pins = [_pin(name) for name in names] if has_pin_names(names) else list(range(len(eeg)))
    renamed = list(channels)
    for index, pin in zip(eeg, pins, strict=True):
        on_cap = pin is not None and 0 <= pin < len(electrodes)
        old = channels[index]
        renamed[index] = Channel(electrodes[pin or 0], "eeg", old.name) if on_cap else replace(old, type="aux")
    return tuple(renamed)


def _geodesic_net(names: Sequence[str]) -> str | None:
    """EGI's nets number their electrodes, so only a nearly whole net tells which size it is."""
    numbers = {int(found[1]) for name in names if (found := re.fullmatch(r"E(\d{1,4})", name))}
    fitting = [size for size in _GEODESIC_NETS if numbers and 0.9 * size < len(numbers) <= max(numbers) <= size + 1]
    return _GEODESIC_NETS[fitting[0]] if fitting else None


def positions(names: Sequence[str]) -> FloatArray:
    """(channels, 3) on a unit head: x to the right, y to the nose, z up. NaN where a name tells no position."""
    if has_pin_names(names):
        # Only the large caps keep the pins' names, and the highest pin tells which of them it is.
        count = 1 + max(_pin(name) or 0 for name in names)
        cap = next((size for size in (128, 160, 256) if 64 < count <= size), None)
        known, centre = (_montage(f"biosemi{cap}") if cap else {}), np.zeros(3)
    elif net := _geodesic_net(names):
        known, centre = _montage(net), np.zeros(3)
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
