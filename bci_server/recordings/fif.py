"""FIF, through MNE, after a check of the sizes and the file names that MNE would trust."""

import gzip
import struct
import warnings
import zlib
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bci_server.core import limits
from bci_server.core.markers import Marker
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import (
    BLOCK_BYTES,
    Column,
    ColumnSplitter,
    Unreadable,
    assemble,
    checked_channel_count,
    checked_rate,
    cut_short,
    damaged,
    is_trigger,
    until_end,
)

_TAG = struct.Struct(">iiii")  # kind, type, size, next
_FILE_ID, _ROLE, _FILE_NAME, _CHANNEL_COUNT = 100, 115, 118, 200
_NEXT_FILE = struct.pack(">i", 2)
_VOLTS = 107
_SUMMED_TRIGGERS = ("STI101", "STI 014")


def read_fif(path: Path) -> Recording:
    import mne

    parts = [path]
    while following := _scan(parts[-1])[0]:
        if following in parts:
            raise damaged("its parts name each other in a circle")
        if not following.is_file():
            break
        parts.append(following)
    # MNE warns of harmless things, such as a file's name, and raises errors of every type on a damaged file.
    with warnings.catch_warnings(), mne.use_log_level("CRITICAL"):
        warnings.simplefilter("ignore")
        try:
            raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="ignore")
            return _convert(path, raw, missing=following, truncated=_scan(parts[-1])[1])
        except (Unreadable, MemoryError):
            raise
        except Exception as error:
            raise damaged(f"it holds no continuous signal that MNE can read ({str(error)[:200]})") from error


def continuations(path: Path) -> list[Path]:
    """The file in which a split recording goes on, if any."""
    try:
        following = _scan(path)[0]
    except (OSError, Unreadable):
        return []  # reading it will say what is wrong
    return [following] if following and following != path else []


def _scan(path: Path) -> tuple[Path | None, bool]:
    """The next file of a split recording, and whether this one is cut short."""
    following, role, position = None, b"", 0
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        try:
            while len(head := file.read(_TAG.size)) == _TAG.size:
                kind, _, size, jump = _TAG.unpack(head)
                end = position + _TAG.size + size
                if (not position and kind != _FILE_ID) or size < 0 or 0 < jump < end or end > 2 * limits.UPLOAD_BYTES:
                    raise damaged("it is not laid out as a FIF file is")
                content = file.read(min(size, 4096)) if kind in (_ROLE, _FILE_NAME, _CHANNEL_COUNT) else b""
                if kind == _CHANNEL_COUNT and len(content) == 4:
                    checked_channel_count(int.from_bytes(content))
                elif kind == _ROLE:
                    role = content
                elif kind == _FILE_NAME and role == _NEXT_FILE:
                    following = _beside(path, content.decode("latin-1"))
                if jump < 0:
                    return following, False
                position = file.seek(jump or end)
        except (EOFError, zlib.error):
            pass
    return following, True


def _beside(path: Path, name: str) -> Path:
    if PureWindowsPath(name).name != name or name in ("", "..") or "\0" in name:
        raise Unreadable(f"it goes on in {name[:200]!r}, outside its folder. Save it again, with its parts together.")
    return path.with_name(name)


def _convert(path: Path, raw: Any, missing: Path | None, truncated: bool) -> Recording:
    rate = checked_rate(raw.info["sfreq"])
    kinds = raw.get_channel_types()
    names = list(raw.ch_names)
    triggers = [index for index, name in enumerate(names) if kinds[index] == "stim" or is_trigger(name)]
    # A summed trigger channel repeats what the single lines beside it say.
    summed = [names.index(name) for name in _SUMMED_TRIGGERS if name in names][:1]
    picks = [index for index in range(len(names)) if index not in triggers] + (summed or triggers)
    columns = [_column(raw.info["chs"][index], kinds[index]) for index in picks]
    if raw.n_times * len(picks) > 16 * limits.UPLOAD_BYTES:
        raise damaged(f"it claims {raw.n_times} samples")
    splitter = ColumnSplitter(columns, raw.n_times, range(len(names) - len(triggers), len(picks)))
    step = max(1, BLOCK_BYTES // len(names))
    while step and splitter.filled < raw.n_times:
        try:
            splitter.add(raw.get_data(picks, splitter.filled, min(splitter.filled + step, raw.n_times)).T)
        except (ValueError, RuntimeError, AssertionError, EOFError):
            step, truncated = step // 2, True  # close in on the last whole buffer
    times = np.arange(splitter.filled) / rate
    notes = [cut_short(splitter.filled, rate)] if truncated else []
    if missing:
        notes.append(f"The recording goes on in '{missing.name}', which is not beside it. Only this part is read.")
    markers, gaps = [], []
    for onset, text in zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True):
        if text in ("BAD boundary", "EDGE boundary"):  # where MNE has joined two recordings
            gaps.append(round(onset * rate))
        else:
            markers.append(Marker(_on_sample(float(onset), rate, raw.first_time), str(text)))
    markers = until_end(markers, times, rate) + splitter.markers(times)
    return assemble(path, rate, splitter.channels, splitter.samples, times, markers, gaps=gaps, warnings=notes)


def _column(channel: dict[str, Any], kind: str) -> Column:
    is_voltage = channel["unit"] == _VOLTS and kind != "stim" and not is_trigger(channel["ch_name"])
    return Column(channel["ch_name"], "V" if is_voltage else "", kind)


def _on_sample(onset: float, rate: float, first_time: float) -> float:
    """FIF stores onsets as float32, whose rounding could move a marker past its sample."""
    nearest = round(onset * rate) / rate
    return nearest if abs(nearest - onset) <= 1e-6 + 2e-7 * abs(onset + first_time) else onset
