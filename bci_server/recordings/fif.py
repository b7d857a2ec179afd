"""FIF, through MNE, after a check of the sizes and the file names that MNE would trust."""

from pathlib import Path
from tempfile import TemporaryDirectory

from bci_server.conventions.overrides import Overrides
from bci_server.core import limits
from bci_server.core.signal import Recording
from bci_server.recordings.assembly import checked_rate, cut_short, damaged
from bci_server.recordings.fif_tags import copy_whole_tags, scan
from bci_server.recordings.from_mne import convert, mne_reading


def read_fif(path: Path, overrides: Overrides) -> Recording:
    import mne

    parts = [scan(path)]
    while (following := parts[-1].following) and following.is_file():
        if any(part.path == following for part in parts):
            raise damaged("its parts name each other in a circle")
        parts.append(scan(following))
    with TemporaryDirectory() as folder:
        source = copy_whole_tags(parts, Path(folder)) if parts[-1].cut else path
        with mne_reading():
            raw = mne.io.read_raw_fif(source, allow_maxshield="yes", on_split_missing="ignore")
            parts += [scan(Path(name)) for name in raw.filenames[len(parts) :]]  # those that go on by number
            if raw.n_times * len(raw.ch_names) > sum(part.size for part in parts) + 16 * limits.MIB:  # pauses add some
                raise damaged(f"it claims {raw.n_times} samples, far more than it holds")
            notes = [cut_short(raw.n_times, checked_rate(raw.info["sfreq"]))] if parts[-1].cut else []
            if missing := parts[-1].following:
                notes.append(
                    f"The recording goes on in '{missing.name}', which is not beside it. Only this part is read."
                )
            return convert(raw, path, overrides, notes)
