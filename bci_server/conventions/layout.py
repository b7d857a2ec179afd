"""What each column of a stream or a file holds: a signal, trigger codes, or a counter that is dropped."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args

from bci_server.conventions.names import channel_type, is_counter, is_electrode, is_trigger
from bci_server.conventions.overrides import NO_OVERRIDES, Overrides
from bci_server.conventions.units import is_unstated, microvolts_per
from bci_server.core import limits
from bci_server.core.channels import Channel, ChannelType, locate
from bci_server.core.errors import ChannelMismatch, listing
from bci_server.core.signal import SignalInfo

Amplifier = Literal["biosemi", "brainamp", "recorder"]


@dataclass(frozen=True, slots=True)
class Column:
    """A channel as its source describes it. `gain` turns a value as it is sent or stored into `unit`."""

    name: str
    unit: str = ""
    kind: str = ""
    gain: float = 1.0
    alias: str | None = None

    @property
    def is_trigger(self) -> bool:
        return not is_counter(self.name) and (is_trigger(self.name) or is_trigger(self.kind))


@dataclass(frozen=True)
class Layout:
    """`columns`, `scales` and `units` run along `info.channels`. `triggers` maps a column to its description."""

    info: SignalInfo
    columns: list[int]
    scales: list[float]  # from a value to microvolts, or to the channel's own unit where that is no voltage
    units: list[float | None]  # the microvolts in each channel's unit, where it has one of voltage
    triggers: dict[int, Column]
    notes: list[str] = field(default_factory=list)
    amplifier: Amplifier | None = None
    is_ours: bool = False  # this program described it, so nothing needs a second look
    unit_is_certain: bool = False


def arrange(
    name: str, rate: float, columns: Sequence[Column], overrides: Overrides = NO_OVERRIDES, *, is_ours: bool = False
) -> Layout:
    """The layout of a signal with these columns. It has no channel at all if they are all triggers and counters."""
    notes: list[str] = []
    columns = _named_apart(columns, notes)
    if overrides.channel_names:
        columns = _renamed(name, columns, overrides.channel_names, is_ours, notes)
    triggers = _triggers(name, columns, overrides.trigger_channel, is_ours)
    kept = [index for index, column in enumerate(columns) if index not in triggers and _is_signal(column, is_ours)]
    signals = [columns[index] for index in kept]
    types = _types(signals, is_ours, notes)
    if overrides.unit:
        signals = [c if t == "aux" else replace(c, unit=overrides.unit) for c, t in zip(signals, types, strict=True)]
    channels = tuple(Channel(column.name, kind, column.alias) for column, kind in zip(signals, types, strict=True))
    units = [microvolts_per(column.unit) for column in signals]
    return Layout(
        SignalInfo(name, overrides.sample_rate or rate, channels),
        kept,
        [column.gain * (unit or 1.0) for column, unit in zip(signals, units, strict=True)],
        units,
        {index: columns[index] for index in triggers},
        notes,
        is_ours=is_ours,
        unit_is_certain=is_ours or bool(overrides.unit),
    )


def _has_our_type(column: Column, is_ours: bool) -> bool:
    return is_ours and column.kind.lower() in get_args(ChannelType)


def _is_signal(column: Column, is_ours: bool) -> bool:
    return _has_our_type(column, is_ours) or not (column.is_trigger or is_counter(column.name))


def _named_apart(columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """Models bind by name, so each channel needs one of its own."""
    names = [column.name[: limits.NAME_LENGTH] or f"Ch{place}" for place, column in enumerate(columns, 1)]
    taken = set(names)
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1 and _is_signal(columns[index], is_ours=False):
            while f"{name}-{seen[name]}" in taken:
                seen[name] += 1
            names[index] = f"{name}-{seen[name]}"
            taken.add(names[index])
            notes.append(f"Several channels are named '{name}'. Channel {index + 1} is now '{names[index]}'.")
    return [replace(column, name=name) for column, name in zip(columns, names, strict=True)]


def _renamed(source: str, columns: list[Column], names: Sequence[str], is_ours: bool, notes: list[str]) -> list[Column]:
    """The names go to the channels that the user sees, or to every column if there is one for each."""
    places = [index for index, column in enumerate(columns) if _is_signal(column, is_ours)]
    if len(names) == len(columns):
        places = list(range(len(columns)))
    if len(names) > len(places):
        raise ChannelMismatch(
            f"{len(names)} channel names are given, but '{source}' has {len(places)} channels: "
            f"{listing(columns[index].name for index in places)}. Give one name for each, in that order."
        )
    renamed = list(columns)
    for index, name in zip(places, names, strict=False):
        old = columns[index]
        # An earlier model may know the channel by its number. A place that the user has corrected must not bind.
        alias = old.alias if name == old.name or is_electrode(old.name) else old.name
        renamed[index] = replace(old, name=name, kind="", alias=alias)
    if spare := places[len(names) :]:
        notes.append(f"No name is given for {listing(columns[at].name for at in spare)}: not taken for EEG.")
    for index in spare:
        renamed[index] = replace(columns[index], kind="aux")
    return _named_apart(renamed, notes)


def _triggers(source: str, columns: Sequence[Column], chosen: str | None, is_ours: bool) -> list[int]:
    if chosen is None:
        return [at for at, column in enumerate(columns) if column.is_trigger and not _has_our_type(column, is_ours)]
    (found,) = locate([chosen], [Channel(column.name, alias=column.alias) for column in columns])
    if found is None and chosen.lower() != "none":
        raise ChannelMismatch(
            f"The trigger channel is to be '{chosen}', but '{source}' has {listing(each.name for each in columns)}. "
            "Name one of these, or 'none'."
        )
    return [] if found is None else [found]


def _types(columns: Sequence[Column], is_ours: bool, notes: list[str]) -> list[ChannelType]:
    """A channel whose unit is no voltage is no EEG, unless that would leave none."""
    named = [
        cast(ChannelType, each.kind.lower()) if _has_our_type(each, is_ours) else channel_type(each.name, each.kind)
        for each in columns
    ]
    measured: list[ChannelType] = [
        kind if kind != "eeg" or microvolts_per(column.unit) or is_unstated(column.unit) else "aux"
        for column, kind in zip(columns, named, strict=True)
    ]
    if "eeg" in named and "eeg" not in measured:
        notes.append("No EEG channel has a unit of voltage, so the values are taken for microvolts.")
        return named
    return measured
