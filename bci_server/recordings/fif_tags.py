"""A walk over a FIF file's tags, for the sizes, places and file names that MNE would trust."""

import gzip
import struct
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from bci_server.core import limits
from bci_server.recordings.assembly import BLOCK_BYTES, Unreadable, checked_channel_count, damaged

_TAG = struct.Struct(">iiii")  # kind, type, size, next
_FILE_ID, _DIRECTORY_POINTER, _BLOCK_START, _BLOCK_END = 100, 101, 104, 105
_ROLE, _FILE_NAME, _CHANNEL_COUNT = 115, 118, 200
_READ_KINDS = (_DIRECTORY_POINTER, _BLOCK_START, _ROLE, _FILE_NAME, _CHANNEL_COUNT)
_REFERENCE_BLOCK, _NEXT_FILE = 118, 2
_LARGEST_PART = 2**31  # FIF's places are 32-bit numbers
_POINTER_PLACE = 52  # of the directory's place, in the second tag
_MOST_TAGS = 1_000_000
_NAME_BYTES = 4 * limits.KIB


@dataclass(slots=True)
class Part:
    """One file of a recording. `size` is where its last whole tag ends."""

    path: Path
    size: int = 0
    following: Path | None = None
    cut: bool = True


def scan(path: Path) -> Part:
    part = Part(path)
    places: set[int] = set()
    blocks: list[int] = []
    position, directory, role = 0, -1, _NEXT_FILE
    with _open(path) as file, suppress(EOFError, zlib.error):
        while part.cut and len(head := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, jump = _TAG.unpack(head)
            end = position + _TAG.size + size
            if (not position and kind != _FILE_ID) or size < 0 or position in places or max(end, jump) > _LARGEST_PART:
                raise damaged("it is not laid out as a FIF file is")
            if len(places) > _MOST_TAGS:
                raise Unreadable(f"it has over {_MOST_TAGS} tags. Save it again, with longer buffers.")
            content = file.read(min(size, _NAME_BYTES)) if kind in _READ_KINDS else b""
            file.seek(end - 1)
            if not file.read(1):
                break
            value = int.from_bytes(content[:4], signed=True)
            if kind == _CHANNEL_COUNT:
                checked_channel_count(value)
            elif kind == _DIRECTORY_POINTER:
                directory = value
            elif kind == _BLOCK_START:
                blocks.append(value)
                role = _NEXT_FILE
            elif kind == _BLOCK_END:
                del blocks[-1:]
            elif kind == _ROLE:
                role = value
            elif kind == _FILE_NAME and role == _NEXT_FILE and _REFERENCE_BLOCK in blocks:
                part.following = _beside(path, content.decode("latin-1"))
            places.add(position)
            part.size, part.cut = max(part.size, end), jump >= 0
            position = file.seek(jump if jump > 0 else end)
        if directory > 0 and not part.cut:
            _check_directory(file, directory, places)
    return part


def continuations(path: Path) -> list[Path]:
    """The file in which a split recording goes on, if any."""
    try:
        following = scan(path).following
    except (OSError, Unreadable):
        return []  # reading it will say what is wrong
    return [following] if following and following != path else []


def copy_whole_tags(parts: Sequence[Part], folder: Path) -> Path:
    """MNE cannot open a file that ends inside a tag, so it is given a copy that ends before that tag."""
    for part in parts:
        with _open(part.path) as source, _open(folder / part.path.name, "wb") as copy:
            for start in range(0, part.size, BLOCK_BYTES):
                block = bytearray(source.read(min(BLOCK_BYTES, part.size - start)))
                if not start and part.cut:
                    block[_POINTER_PLACE : _POINTER_PLACE + 4] = b"\xff" * 4  # the directory was at the end
                copy.write(block)
    return folder / parts[0].path.name


def _open(path: Path, mode: str = "rb") -> BinaryIO:
    return gzip.open(path, mode, 1) if path.suffix.lower() == ".gz" else path.open(mode)  # type: ignore[return-value]


def _check_directory(file: BinaryIO, directory: int, places: set[int]) -> None:
    """MNE goes by the directory, so it must list no tag that the walk has not checked."""
    file.seek(directory)
    size = _TAG.unpack(file.read(_TAG.size).ljust(_TAG.size))[2]
    if 0 <= size <= _TAG.size * (len(places) + 2) and not size % _TAG.size:
        entries = file.read(size)
        listed = {entry[3] for entry in _TAG.iter_unpack(entries.ljust(size))}
        if listed <= places | {-1, directory}:
            return
    raise damaged("its directory does not match its content")


def _beside(path: Path, name: str) -> Path:
    if PureWindowsPath(name).name != name or name in ("", "..") or "\0" in name:
        raise Unreadable(f"it goes on in {name[:200]!r}, outside its folder. Save it again, with its parts together.")
    return path.with_name(name)
