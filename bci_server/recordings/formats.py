"""Which reader a file needs, and which files are only parts of another's recording."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bci_server.conventions.overrides import Overrides
from bci_server.core.errors import RecordingError, listing
from bci_server.core.signal import Recording
from bci_server.recordings import vendors
from bci_server.recordings.bids import is_bids_recording, is_sidecar
from bci_server.recordings.brainvision import read_brainvision
from bci_server.recordings.brainvision_files import DATA_ENDINGS, MARKER_ENDINGS, header_of
from bci_server.recordings.edf import read_edf
from bci_server.recordings.fif import read_fif
from bci_server.recordings.gdf import read_gdf
from bci_server.recordings.muse import read_muse
from bci_server.recordings.openbci import is_openbci, read_openbci
from bci_server.recordings.tables import open_table
from bci_server.recordings.xdf import read_xdf

Reader = Callable[[Path, Overrides], Recording]


def _read_table(path: Path, overrides: Overrides) -> Recording:
    table = open_table(path)
    return read_openbci(table, overrides) if is_openbci(table) else read_muse(table, overrides)


_READERS: dict[str, Reader] = {
    ".vhdr": read_brainvision,
    ".ahdr": read_brainvision,
    ".edf": read_edf,
    ".bdf": read_edf,
    ".fif": read_fif,
    ".fif.gz": read_fif,
    ".xdf": read_xdf,
    ".gdf": read_gdf,
    ".txt": _read_table,
    ".csv": _read_table,
    ".tsv": _read_table,
    ".set": vendors.read_eeglab,
    ".cnt": vendors.read_cnt,
    ".cdt": vendors.read_curry,
    ".dat": vendors.read_curry,
    ".mff": vendors.read_egi,
    ".raw": vendors.read_egi,
    ".eeg": vendors.read_nihon_kohden,
    ".nedf": vendors.read_nedf,
}
KNOWN = listing(_READERS, most=30)

# For the ending of a recording's main file, those of the files that go with it under the same name.
_PARTS = {
    ".set": (".fdt",),
    ".cnt": (".evt", ".seg", ".trg"),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".cdt.pom"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".eeg": (".pnt", ".log", ".21e", ".11d", ".cmt", ".cn2", ".cn3", ".bfr", ".evt", ".vf2", ".egf", ".reg"),
    ".nedf": (".info", ".easy"),
}


def reader_for(path: Path) -> Reader:
    name = path.name.lower()
    if name == vendors.MFF_SIGNAL:
        return vendors.read_egi
    if name.endswith(".mat"):
        raise RecordingError(
            f"'{path.name}' is a MATLAB file, whose arrays can mean anything. Load them in Python with "
            "scipy.io.loadmat, and hand trials to bci_server.Classifier, or a continuous signal to bci_server.train as "
            "an mne.io.RawArray. Or save the recording from EEGLAB, as a .set file."
        )
    for ending, reader in _READERS.items():
        if name.endswith(ending):
            return reader
    raise RecordingError(
        f"'{path.name}' is not a kind of recording that can be read. Known: {KNOWN}. Export it in one of these formats."
    )


def main_file(path: Path, among: Callable[[], Sequence[Path]]) -> Path:
    """The file to read for `path`: itself, or the one `among` those beside it of which it is a part."""
    name, ending = path.name.casefold(), path.suffix.lower()
    if ending == ".eeg" and vendors.is_nihon_kohden(path):
        return path
    if ending in DATA_ENDINGS + MARKER_ENDINGS and (header := header_of(path, among())):
        return header
    wanted = [name.removesuffix(part) + main for main, parts in _PARTS.items() for part in parts if name.endswith(part)]
    if wanted and (owner := next((each for each in among() if each.name.casefold() in wanted), None)):
        return owner
    if ending == ".dat" and f"{path.stem.casefold()}.dap" in (each.name.casefold() for each in among()):
        return path
    if ending in DATA_ENDINGS + MARKER_ENDINGS:
        header_name = f"{path.stem}{'.ahdr' if ending == '.amrk' else '.vhdr'}"
        other = {".eeg": "is not Nihon Kohden's, and ", ".dat": "has no Curry header (.dap) beside it, and "}
        raise RecordingError(
            f"'{path.name}' {other.get(ending, '')}cannot be read alone. If it was saved with a header, "
            f"'{header_name}' is missing: keep the files together. Otherwise export it as one of {KNOWN}."
        )
    if wanted:
        raise RecordingError(
            f"'{path.name}' cannot be read alone. If it is part of a recording, '{wanted[0]}' is missing: keep the "
            f"files together. Known: {KNOWN}."
        )
    return path


def is_accessory(path: Path, paths: Sequence[Path]) -> bool:
    """Whether this file describes a recording among `paths`, as a BIDS table or a member of an EGI folder does."""
    name = path.name.lower()
    if is_sidecar(path):
        return any(is_bids_recording(each) and not is_sidecar(each) for each in paths)
    is_member = name != vendors.MFF_SIGNAL and (
        name.endswith((".xml", ".bin", ".bak", ".plist", ".rtf", ".mov")) or name.startswith(("log_", "pkginfo"))
    )
    return is_member and any(each.name.lower() == vendors.MFF_SIGNAL and each.parent == path.parent for each in paths)
