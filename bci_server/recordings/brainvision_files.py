"""BrainVision's text files, and how the three files of a recording find each other."""

from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from bci_server.core import limits
from bci_server.core.text import decode_text
from bci_server.recordings.assembly import Unreadable, damaged

DATA_ENDINGS = (".eeg", ".dat", ".seg")
HEADER_ENDINGS = (".vhdr", ".ahdr")
MARKER_ENDINGS = (".vmrk", ".amrk")

_TEXT_BYTES = 64 * limits.MIB

Sections = dict[str, dict[str, str]]


def read_sections(path: Path) -> Sections:
    """Each section's keys and values. Sections and keys are in lower case, without spaces."""
    if path.stat().st_size > _TEXT_BYTES:
        raise damaged(f"'{path.name}' is larger than {_TEXT_BYTES // limits.MIB} MiB, too large for its kind")
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, decode_text(path.read_bytes()).replace("\xa0", " ").split("\n")):
        if line.startswith("[") and "]" in line:
            entries = sections.setdefault(_key(line[1 : line.index("]")]), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            value = value.strip()
            entries[_key(key)] = value[1:-1] if value[:1] == value[-1:] == '"' else value
    return sections


def fields(entry: str, count: int) -> list[str]:
    """The first `count` parts of a channel's or a marker's entry, where `\\1` stands for a comma."""
    return [part.replace("\\1", ",").strip() for part in [*entry.split(","), *[""] * count][:count]]


def stated_name(entry: str) -> str:
    """A header's path, less any folders: only the header's own folder is ever searched."""
    return PureWindowsPath(entry).name


def companions(header: Path, stated: str, endings: tuple[str, ...]) -> tuple[Path | None, Path | None]:
    """The file that the header states, and the one with the header's own name, in any letter case."""
    files = sorted(path for path in header.parent.iterdir() if path != header)

    def find(name: str) -> Path | None:
        alike = [path for path in files if path.name.casefold() == name.casefold() and path.is_file()]
        return min(alike, key=lambda path: path.name != name, default=None)

    name = stated_name(stated)
    endings = (PureWindowsPath(name).suffix, *endings) if name.lower().endswith(endings) else endings
    return find(name), next(filter(None, (find(header.stem + ending) for ending in endings)), None)


def header_of(part: Path, paths: Iterable[Path]) -> Path | None:
    """Among `paths`, the header that a data or marker file belongs to."""
    headers = [path for path in paths if path.suffix.lower() in HEADER_ENDINGS]
    alike = [header for header in headers if header.stem.casefold() == part.stem.casefold()]
    if alike:
        return next((header for header in alike if header.stem == part.stem), alike[0])
    return next((header for header in headers if part.name.casefold() in _stated_names(header)), None)


def _stated_names(header: Path) -> set[str]:
    try:
        common = read_sections(header).get("commoninfos", {})
    except (OSError, Unreadable):
        return set()
    return {stated_name(common.get(key, "")).casefold() for key in ("datafile", "markerfile")}


def _key(text: str) -> str:
    return "".join(text.lower().split())
