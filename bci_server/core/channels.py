"""Channels, and binding them by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

ChannelType = Literal["eeg", "eog", "emg", "ecg", "aux"]

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[\s:_-]+|[-_:](?:ref|le|avg|ar)$|\.+$")


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal. `alias` is the amplifier's own name for it, where a montage or the user has renamed it."""

    name: str
    type: ChannelType = "eeg"
    alias: str | None = None


def channel_key(name: str) -> str:
    """One spelling for `FC5`, `Fc5.` and `EEG Fc5-REF`, and for `T3` and `T7`."""
    key = _DECORATION.sub("", name.strip().casefold()).strip()
    return _OLD_NAMES.get(key, key)


def locate(wanted: Sequence[str], channels: Sequence[Channel]) -> list[int | None]:
    """Where each wanted name is: by its exact spelling, else any spelling, else an alias. None if it is absent."""
    exact = {channel.name: index for index, channel in reversed(list(enumerate(channels)))}
    loose = {channel_key(channel.alias): index for index, channel in enumerate(channels) if channel.alias}
    loose |= {channel_key(name): index for name, index in exact.items()}
    return [exact.get(name, loose.get(channel_key(name))) for name in wanted]
