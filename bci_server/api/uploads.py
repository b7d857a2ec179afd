"""Request bodies, streamed to the disk."""

import asyncio
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from bci_server.conventions.clutter import is_clutter
from bci_server.core.errors import LimitExceeded, RecordingError
from bci_server.storage.files import writing

_MOST_FILES = 1000
_LONGEST_NAME = 200
_MOST_HEADER_BYTES = 8192
_HOW = "Send the files as multipart/form-data: curl -F files=@run.vhdr -F files=@run.vmrk -F files=@run.eeg URL"
_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"|?*]')


def safe_name(given: bytes) -> str:
    """The last part of an upload's name, fit for any file system."""
    name = _UNSAFE.sub("_", re.split(r"[/\\]", given.decode(errors="replace"))[-1]).strip(" .")
    if not 0 < len(name.encode()) <= _LONGEST_NAME:
        raise RecordingError(f"An uploaded file is named {given!r:.80}. Give it a name of 1 to {_LONGEST_NAME} bytes.")
    return name


class _Parts:
    """The callbacks of a multipart parser, which write each file into one folder."""

    def __init__(self, folder: Path, files: ExitStack) -> None:
        self.names: list[str] = []
        self.complete = False
        self._folder, self._files = folder, files
        self._headers = b""
        self._file: IO[bytes] | None = None

    def header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _MOST_HEADER_BYTES:
            raise RecordingError(f"A part of the upload has over {_MOST_HEADER_BYTES} bytes of headers. {_HOW}")

    def header_end(self) -> None:
        self._headers += b"\n"

    def begin(self) -> None:
        lines, self._headers = self._headers.split(b"\n"), b""
        field = b"content-disposition"
        disposition = next((line[len(field) :] for line in lines if line.lower().startswith(field)), b"")
        options = parse_options_header(disposition)[1]
        if b"filename" not in options:
            raise RecordingError(
                f"The form field {options.get(b'name', b'').decode(errors='replace')!r:.60} is no file. {_HOW} "
                "(montage and reference go in the query)."
            )
        self._files.close()
        self._file = None
        if is_clutter(options[b"filename"].decode(errors="replace")):
            return
        name = safe_name(options[b"filename"])
        if name.casefold() in map(str.casefold, self.names):
            raise RecordingError(f"Two uploaded files are named '{name}'. Send them in separate requests.")
        if len(self.names) >= _MOST_FILES:
            raise LimitExceeded(f"The upload has over {_MOST_FILES} files. Send them in several requests.")
        self.names.append(name)
        self._file = self._files.enter_context((self._folder / name).open("wb"))

    def data(self, data: bytes, start: int, end: int) -> None:
        if self._file:
            self._file.write(data[start:end])

    def end(self) -> None:
        self.complete = True


async def receive_files(request: Request, folder: Path) -> list[str]:
    """The names of the files, which are then in `folder`."""
    kind, options = parse_options_header(request.headers.get("content-type", ""))
    if kind != b"multipart/form-data" or not options.get(b"boundary"):
        raise RecordingError(f"The body's type is {kind.decode('latin-1')!r:.60}. {_HOW}")
    with writing("the upload"), ExitStack() as files:
        folder.mkdir(parents=True)
        parts = _Parts(folder, files)
        try:
            parser = MultipartParser(
                options[b"boundary"],
                {
                    "on_header_field": parts.header,
                    "on_header_value": parts.header,
                    "on_header_end": parts.header_end,
                    "on_headers_finished": parts.begin,
                    "on_part_data": parts.data,
                    "on_end": parts.end,
                },
            )
            async for block in request.stream():
                await asyncio.to_thread(parser.write, block)  # a slow disk must not hold up the drive
        except (FormParserError, ValueError) as error:
            raise RecordingError(f"The upload is malformed: {error}. {_HOW}") from error
    if not parts.names or not parts.complete:
        raise RecordingError(f"The upload holds no file, or is cut short. {_HOW}")
    await asyncio.to_thread(_sync, [folder / name for name in parts.names])
    return parts.names


async def receive_body(request: Request, path: Path) -> None:
    with writing("the upload"), path.open("wb") as file:
        async for block in request.stream():
            await asyncio.to_thread(file.write, block)
    await asyncio.to_thread(_sync, [path])


def _sync(paths: list[Path]) -> None:
    for path in paths:
        with writing("the upload"), path.open("r+b") as file:
            os.fsync(file.fileno())
