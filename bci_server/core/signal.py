"""A signal: its description, a chunk of it, and a whole recording. Samples are microvolts, times are seconds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel, locate
from bci_server.core.electrodes import apply_montage
from bci_server.core.errors import ChannelMismatch, listing
from bci_server.core.markers import Marker
from bci_server.core.to_mne import raw_of

# "average" is over the good EEG channels, "none" leaves the signal as it comes, and names are averaged.
Reference = Literal["average", "none"] | tuple[str, ...]


def parse_reference(given: str | Sequence[str] | None) -> Reference | None:
    """A reference as users write it: 'average', 'none', 'Cz', 'EX1,EX2' or a list of names."""
    if given is None:
        return None
    names = tuple(name.strip() for name in (given.split(",") if isinstance(given, str) else given) if name.strip())
    word = names[0].lower() if len(names) == 1 else None
    if word == "average":
        return "average"
    return "none" if word == "none" or not names else names


@dataclass(frozen=True, slots=True)
class SignalInfo:
    """What a stream or a file carries. Trigger channels are not among `channels`: they become markers."""

    name: str
    sample_rate: float
    channels: tuple[Channel, ...]
    unreferenced: bool = False  # as from a BioSemi, whose signal must be re-referenced
    reference: Reference | None = None  # the user's choice, to be applied by the pipeline

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @property
    def eeg_names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels if channel.type == "eeg")

    def bind(self, wanted: Sequence[str], needed_by: str) -> list[int]:
        """The column of each wanted channel. `needed_by` opens the message if one is missing: 'The model'."""
        columns = locate(wanted, self.channels)
        missing = [name for name, column in zip(wanted, columns, strict=True) if column is None]
        if missing:
            remedy = (
                "If it is a BioSemi, name its cap with a montage, such as 'biosemi64'; otherwise use"
                if {"A1", "A2", "A3"} <= set(self.names)
                else "Use"
            )
            raise ChannelMismatch(
                f"{needed_by} needs {listing(missing)}, but '{self.name}' has {listing(self.names)}. "
                f"{remedy} a signal with these channels, or calibrate on the channels that it has."
            )
        return [column for column in columns if column is not None]


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples, (samples, channels), with a rising time for each."""

    samples: FloatArray
    times: FloatArray
    follows_gap: bool = False  # samples were lost, or the clock jumped, just before this chunk


@dataclass(frozen=True, slots=True)
class Recording:
    """A whole recording. Times count from its first sample, and `gaps` are the samples that follow a gap.

    `bad_channels` and `bad_spans` (start and end) are what is marked as unusable. They stay in `samples`.
    """

    info: SignalInfo
    samples: FloatArray
    times: FloatArray
    markers: tuple[Marker, ...]
    gaps: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    bad_channels: tuple[str, ...] = ()
    bad_spans: tuple[tuple[float, float], ...] = ()
    # In a recorded run, for each live decoder: the first sample that it warmed up on, and the first that it decoded.
    decoder_starts: tuple[tuple[int, int], ...] = ()

    def to_raw(self) -> Any:
        """As an MNE Raw, in volts. Markers become annotations, and each gap a boundary."""
        raw = raw_of(self.info.channels, self.info.sample_rate, self.samples, self.times, self.markers, self.gaps)
        raw.info["bads"] = [name for name in self.bad_channels if name in raw.ch_names]
        for first, last in np.searchsorted(self.times, np.reshape(self.bad_spans, (-1, 2)) - 1e-9):
            raw.annotations.append(first / self.info.sample_rate, (last - first) / self.info.sample_rate, "BAD_span")
        return raw

    def chunks(self, size: int) -> Iterator[Chunk]:
        """The signal as a stream would bring it. A bad span is a gap in it, and a bad channel holds NaN."""
        bad = [column for column in locate(self.bad_channels, self.info.channels) if column is not None]
        for first, last in self._stretches():
            for start in range(first, last, size):
                part = slice(start, min(start + size, last))
                samples = self.samples[part]
                if bad:
                    samples = samples.copy()
                    samples[:, bad] = np.nan
                yield Chunk(samples, self.times[part], follows_gap=start == first and first > 0)

    def with_cap(self, montage: str | None, reference: Reference | None) -> "Recording":
        """With its channels named after a montage, and the user's reference noted for the pipeline."""
        channels = self.info.channels if montage is None else apply_montage(self.info.channels, montage)
        bad = tuple(new.name for new, old in zip(channels, self.info.names, strict=True) if old in self.bad_channels)
        info = replace(self.info, channels=channels, reference=reference or self.info.reference)
        return replace(self, info=info, bad_channels=bad)

    def is_marked_bad(self, start: float, end: float) -> bool:
        """Whether a bad span touches these seconds."""
        return any(first < end and (start < last or start <= first) for first, last in self.bad_spans)

    def _stretches(self) -> Iterator[tuple[int, int]]:
        spans = np.searchsorted(self.times, np.reshape(self.bad_spans, (-1, 2)) - 1e-9).clip(0, len(self.times))
        spans[:, 1] = np.maximum(spans[:, 1], spans[:, 0] + 1).clip(0, len(self.times))
        for first, last in pairwise(sorted({0, *self.gaps, *spans.ravel().tolist(), len(self.times)})):
            if not len(spans) or not ((spans[:, 0] <= first) & (first < spans[:, 1])).any():
                yield first, last
