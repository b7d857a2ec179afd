"""Files sent to the client."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from bci_server.core.errors import NotFound

_BLOCK = 1 << 18


def download(path: Path, name: str) -> StreamingResponse:
    """The file as it is now: a recording may still be growing."""
    try:
        file, size = path.open("rb"), path.stat().st_size
    except OSError as error:
        raise NotFound(f"'{name}' cannot be read: {error.strerror}. Check the data directory.") from error

    def blocks() -> Iterator[bytes]:
        with file:
            for start in range(0, size, _BLOCK):
                yield file.read(min(_BLOCK, size - start))

    quoted = quote(name, safe="")
    disposition = f"attachment; filename=\"{quoted}\"; filename*=UTF-8''{quoted}"
    headers = {"content-length": str(size), "content-disposition": disposition}
    return StreamingResponse(blocks(), headers=headers, media_type="application/octet-stream")
