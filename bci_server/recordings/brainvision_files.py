"""BrainVision's text files, and how the three files of a recording find each other."""

from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

from bci_server.core import limits
from bci_server.core.text import decode_text
from bci_server.recordings.assembly import Unreadable, damaged

DATA_ENDINGS = (".eeg", ".dat", ".seg")
MARKER_ENDINGS = (".vmrk",)
COMPANIONS = DATA_ENDINGS + MARKER_ENDINGS

_TEXT_BYTES = 64 * limits.MIB

Sections = dict[str, dict[str, str]]


def read_sections(path: Path) -> Sections:
    """Each section's keys and values. Sections and keys are in lower case, without spaces."""
    if path.stat().st_size > _TEXT_BYTES:
        raise damaged(f"'{path.name}' is larger than {_TEXT_BYTES // limits.MIB} MiB, too large for its kind")
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, decode_text(path.read_bytes()).split("\n")):
        if line.startswith("[") and "]" in line:
            entries = sections.setdefault(_key(line[1 : line.index("]")]), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[_key(key)] = value.strip()
    return sections


def fields(entry: str, count: int) -> list[str]:
    """The first `count` parts of a channel's or a marker's entry, where `\\1` stands for a comma."""
    return [part.replace("\\1", ",").strip() for part in [*entry.split(","), *[""] * count][:count]]


def companion(header: Path, stated: str, endings: tuple[str, ...]) -> Path | None:
    """The header's data or marker file. Only the header's own folder is searched, whatever path it states.

    A file named like the header comes first: after a renaming or a copy, the stated name is another recording's.
    """
    name = PureWindowsPath(stated.strip('"')).name
    endings = (PureWindowsPath(name).suffix, *endings) if name.lower().endswith(endings) else endings
    files = sorted(path for path in header.parent.iterdir() if path != header)
    for wanted in (*(header.stem + ending for ending in endings), name):
        alike = [path for path in files if path.name.casefold() == wanted.casefold() and path.is_file()]
        if alike:
            return next((path for path in alike if path.name == wanted), alike[0])
    return None


def header_of(part: Path, paths: Iterable[Path]) -> Path | None:
    """Among `paths`, the header that a data or marker file belongs to."""
    headers = [path for path in paths if path.suffix.lower() == ".vhdr"]
    alike = [header for header in headers if header.stem.casefold() == part.stem.casefold()]
    if alike:
        return next((header for header in alike if header.stem == part.stem), alike[0])
    return next((header for header in headers if part.name.casefold() in _stated_names(header)), None)


def _stated_names(header: Path) -> set[str]:
    try:
        common = read_sections(header).get("commoninfos", {})
    except (OSError, Unreadable):
        return set()
    return {PureWindowsPath(common.get(key, "").strip('"')).name.casefold() for key in ("datafile", "markerfile")}


def _key(text: str) -> str:
    return "".join(text.lower().split())
