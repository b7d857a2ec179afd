"""Channels: their names, types and units, and binding by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

ChannelType = Literal["eeg", "eog", "emg", "ecg", "aux"]

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[\s:_-]+|[-_:](?:ref|le|avg|ar)$|\.+$")
_TYPES_BY_NAME: tuple[tuple[ChannelType, re.Pattern[str]], ...] = (
    ("eog", re.compile(r"^[hvlr]?eog|eog$")),
    ("emg", re.compile(r"^emg|emg$")),
    ("ecg", re.compile(r"^e[ck]g")),
    ("aux", re.compile(r"^(?:exg?\d+$|aux|acc|gyro|gsr|erg\d|resp|plet|temp|ppg|photo|batt|counter|mkidx)|aux$")),
)
_TYPES_AS_DECLARED: dict[str, ChannelType] = {
    **dict.fromkeys(("", "eeg", "exg", "signal", "data", "unknown"), "eeg"),
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("ecg", "ekg"), "ecg"),
    "emg": "emg",
}
_TRIGGER = re.compile(r"status|trg|trig(?:ger)?s?\s*\d*|triggerstream|stim?(?:\s?\d+)?|markers?(?:\s?\d+| channel)?")
_COUNTER = re.compile(r"mkidx|(?:sample|packet|package)?[ _]?(?:counter|index)|time[ _]?stamps?")
_MICROVOLTS = {
    **dict.fromkeys(("uv", "μv", "microvolt", "microvolts"), 1.0),
    **dict.fromkeys(("âμv", "î¼v", "ƒêv", "æv", "?v", "\ufffdv"), 1.0),  # µV after a wrong code page
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e3),
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-3),
}


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal. `alias` is the amplifier's own name for it, where a montage has renamed it."""

    name: str
    type: ChannelType = "eeg"
    alias: str | None = None


def channel_key(name: str) -> str:
    """One spelling for `FC5`, `Fc5.` and `EEG Fc5-REF`, and for `T3` and `T7`."""
    key = _DECORATION.sub("", name.strip().casefold()).strip()
    return _OLD_NAMES.get(key, key)


def type_by_name(name: str) -> ChannelType:
    """The type that a name gives away. Amplifiers and files call nearly everything EEG."""
    key = channel_key(name)
    return next((kind for kind, pattern in _TYPES_BY_NAME if pattern.search(key)), "eeg")


def channel_type(name: str, declared: str = "") -> ChannelType:
    """By the type that a stream or a file declares, where that says more than the name."""
    by_name, stated = type_by_name(name), _TYPES_AS_DECLARED.get(declared.strip().lower(), "aux")
    return by_name if stated in ("eeg", "aux") and by_name != "eeg" else stated


def is_trigger(name_or_type: str) -> bool:
    return _TRIGGER.fullmatch(name_or_type.strip().lower()) is not None


def is_counter(name: str) -> bool:
    return _COUNTER.fullmatch(name.strip().lower()) is not None


def microvolts_per(unit: str) -> float | None:
    """The microvolts in one `unit`, or None if it is no unit of voltage."""
    return _MICROVOLTS.get(unit.strip().casefold())  # casefold turns the micro sign into mu


def locate(wanted: Sequence[str], channels: Sequence[Channel]) -> list[int | None]:
    """Where each wanted name is: by its exact spelling, else any spelling, else an alias. None if it is absent."""
    exact = {channel.name: index for index, channel in reversed(list(enumerate(channels)))}
    loose = {channel_key(channel.alias): index for index, channel in enumerate(channels) if channel.alias}
    loose |= {channel_key(name): index for name, index in exact.items()}
    return [exact.get(name, loose.get(channel_key(name))) for name in wanted]
