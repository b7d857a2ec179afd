"""The formats that MNE reads for us: EEGLAB, ANT, Neuroscan, Curry, EGI, Nihon Kohden and NEDF."""

import io
import math
import re
import shutil
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bci_server.conventions.overrides import Overrides
from bci_server.core import limits
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import BLOCK_BYTES, Unreadable, checked_channel_count, checked_rate, damaged
from bci_server.recordings.from_mne import convert, mne_reading

MFF_SIGNAL = "signal1.bin"

_NIHON_KOHDEN = (b"EEG-1", b"EEG-2", b"QI-4", b"DAE-2")
_MATLAB_HEADER, _COMPRESSED = 128, 15
_MOST_COMPRESSION = 50  # EEG shrinks to a third, and a signal that is mostly flat to far less
_SLACK_BYTES = 64 * limits.MIB


def is_nihon_kohden(path: Path) -> bool:
    return path.is_file() and _start(path, 8).startswith(_NIHON_KOHDEN)


def read_eeglab(path: Path, overrides: Overrides) -> Recording:
    with mne_reading():
        if b"MATLAB 7.3" in _start(path, 16):
            _require("EEGLAB's version 7.3", "pymatreader")
        else:
            _check_eeglab(path)
        return convert(_opened(path, "eeglab", is_compressed=True), path, overrides, cut_at="boundary")


def read_cnt(path: Path, overrides: Overrides) -> Recording:
    """Two makers use this ending."""
    with mne_reading():
        if _start(path, 4) not in (b"RIFF", b"RF64"):
            return convert(_opened(path, "cnt"), path, overrides)
        _require("ANT Neuro", "antio")
        _check_riff(path)
        return convert(_opened(path, "ant", is_compressed=True), path, overrides)


def read_curry(path: Path, overrides: Overrides) -> Recording:
    _require("Curry", "curryreader")
    _check_curry(path)
    with mne_reading():
        return convert(_opened(path, "curry"), path, overrides)


def read_nihon_kohden(path: Path, overrides: Overrides) -> Recording:
    with mne_reading():
        return convert(_opened(path, "nihon"), path, overrides)


def read_nedf(path: Path, overrides: Overrides) -> Recording:
    _require("NEDF", "defusedxml")
    with mne_reading():
        return convert(_opened(path, "nedf"), path, overrides)


def read_egi(path: Path, overrides: Overrides) -> Recording:
    """A simple binary file, a folder that ends in .mff, or the first signal file of one, as an upload has it."""
    if path.suffix.lower() != ".raw":
        _require("EGI's MFF", "mffpy", "defusedxml")
    with mne_reading(), _as_mne_wants(path) as source, redirect_stdout(io.StringIO()):  # mffpy prints remarks
        raw = _opened(source, "egi")
        # Each kind of event has a line of its own, which repeats the annotations, and would give the code 1 for all.
        lines = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
        raw.set_channel_types(dict.fromkeys(lines, "misc"))
        is_member = path.name.lower() == MFF_SIGNAL and path.parent.suffix.lower() == ".mff"
        chosen = replace(overrides, trigger_channel=overrides.trigger_channel or "none")
        return convert(raw, path.parent if is_member else path, chosen)


@contextmanager
def _as_mne_wants(path: Path) -> Iterator[Path]:
    folder = path if path.is_dir() else path.parent
    if path.suffix.lower() == ".raw" or folder.suffix == ".mff":
        yield path if path.suffix.lower() == ".raw" else folder
        return
    with TemporaryDirectory() as scratch:
        bundle = Path(scratch) / "recording.mff"
        bundle.mkdir()
        for part in folder.iterdir():
            if part.suffix.lower() in (".xml", ".bin"):
                try:
                    (bundle / part.name).symlink_to(part.resolve())
                except OSError:  # Windows allows links only to some users
                    shutil.copyfile(part, bundle / part.name)
        yield bundle


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _require(what: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise Unreadable(f"{what} files need a reader that is not installed. In your clone: pip install '.[formats]'")


def _opened(path: Path, reader: str, *, is_compressed: bool = False) -> Any:
    """The file's header, with its claims checked before any memory is taken for its samples."""
    import mne

    raw = getattr(mne.io, f"read_raw_{reader}")(path)
    if not isinstance(raw, mne.io.BaseRaw):
        raise Unreadable("it holds epochs. Give the continuous recording, or hand the epochs to bci_server.Classifier.")
    folder = (path if path.is_dir() else path.parent).resolve()
    files = [Path(name) for name in raw.filenames if name]
    if any(file.parent.resolve() != folder for file in files):
        raise Unreadable("its samples are in a file outside its own folder. Keep the recording's files together.")
    checked_rate(raw.info["sfreq"])
    values = checked_channel_count(len(raw.ch_names)) * int(raw.n_times)
    size = sum(file.stat().st_size for file in files or [path])
    if values > size * (_MOST_COMPRESSION / 4 if is_compressed else 1) + _SLACK_BYTES / 4:
        raise damaged(f"it claims {raw.n_times} samples, far more than it holds")
    return raw


def _check_curry(path: Path) -> None:
    """Its reader makes a name for each channel that the header claims, and then loads all the samples."""
    headers = (path.with_suffix(".dap"), path.with_suffix(".cdt.dpa"), path.with_suffix(".cdt.dpo"))
    text = b"".join(_start(header, BLOCK_BYTES) for header in headers if header.is_file())
    claims = {
        name: max(map(int, re.findall(rb"(?i)NUM_?%b\s*=\s*(\d{1,18})" % name, text)), default=1)
        for name in (b"channels", b"samples", b"trials")
    }
    checked_channel_count(claims[b"channels"])
    if math.prod(claims.values()) > path.stat().st_size:
        raise damaged(f"it claims {claims[b'samples']} samples, far more than it holds")


def _check_riff(path: Path) -> None:
    """ANT's reader is written in C, and does not survive a file that is cut short."""
    head = _start(path, 12)
    stated = int.from_bytes(head[4:12] if head.startswith(b"RF64") else head[4:8], "little")
    if path.stat().st_size < stated:
        raise damaged(f"it is truncated: it has {path.stat().st_size} of {stated} bytes")


def _check_eeglab(path: Path) -> None:
    """SciPy unpacks a MATLAB file whole, and MNE makes a name for each channel that it claims."""
    from scipy.io import loadmat

    allowed = _MOST_COMPRESSION * path.stat().st_size + _SLACK_BYTES
    if any(size > allowed for size in _unpacked_sizes(path)):
        raise damaged(f"it unpacks to over {allowed // limits.MIB} MiB, far more than a recording of its size")
    fields = loadmat(path, variable_names=["EEG", "nbchan", "trials"], simplify_cells=True)
    fields = fields.get("EEG", fields)
    checked_channel_count(float(fields.get("nbchan", 1)))
    if fields.get("trials", 1) != 1:
        raise Unreadable("it holds epochs. Give the continuous recording, or hand the epochs to bci_server.Classifier.")


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """The running total of the bytes in a MATLAB file's variables, as their own tags state it."""
    total, position = 0, _MATLAB_HEADER
    with path.open("rb") as file:
        order = "<" if file.read(_MATLAB_HEADER)[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            position += 8 + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, BLOCK_BYTES)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            yield total
            file.seek(position)
