"""The container of a `.bci` file: a zip of `manifest.json` and numbered `.npy` arrays. Nothing in it is run."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import orjson
from numpy.lib import format as npy
from numpy.typing import NDArray

from bci_server import __version__
from bci_server.core import limits
from bci_server.core.errors import LimitExceeded, ModelError
from bci_server.storage.files import replacing

FORMAT = "bci-model"
VERSION = 2  # adds the attention rule and the kept trials, both optional, to version 1

_MANIFEST = "manifest.json"
_MANIFEST_BYTES = 16 * limits.MIB
_MOST_MEMBERS = 20_000
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    RuntimeError,
    SyntaxError,
    TokenError,
)


def write_archive(path: Path, manifest: dict[str, Any], arrays: Sequence[NDArray[Any]]) -> None:
    text = orjson.dumps(
        {"format": FORMAT, "version": VERSION, "written_by": __version__, **manifest}, option=orjson.OPT_SERIALIZE_NUMPY
    )
    _check_size(len(text) + sum(array.nbytes + 128 for array in arrays), len(text), len(arrays) + 1)
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_MANIFEST, text)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)


def read_manifest(path: Path) -> dict[str, Any]:
    with _opened(path) as archive:
        manifest = orjson.loads(_content(archive, _MANIFEST))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise ValueError("its manifest is not a model's")
    if manifest.get("version") not in range(1, VERSION + 1):
        raise ModelError(
            f"The model has format version {manifest.get('version')!r:.20}, and this release reads versions "
            f"1 to {VERSION}. Upgrade bci-server."
        )
    return manifest


def read_arrays(path: Path) -> list[NDArray[Any]]:
    with _opened(path) as archive:
        count = sum(name.startswith("arrays/") and name.endswith(".npy") for name in archive.namelist())
        return [_array(_content(archive, f"arrays/{number}.npy")) for number in range(count)]


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        if path.stat().st_size > limits.MODEL_BYTES:
            _check_size(path.stat().st_size, 0, 0)
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            _check_size(sum(each.file_size for each in members), archive.getinfo(_MANIFEST).file_size, len(members))
            yield archive
    except OSError as error:
        raise ModelError(f"Cannot read the model '{path}': {error.strerror or error}. Give a .bci file.") from error
    except _DAMAGE as error:
        raise ModelError(
            f"This is no .bci model, or it is damaged: {error!s:.200}. Export it again, or train a new one."
        ) from error


def _check_size(unpacked: int, manifest: int, members: int) -> None:
    if unpacked > limits.MODEL_BYTES or manifest > _MANIFEST_BYTES or members > _MOST_MEMBERS:
        raise LimitExceeded(
            f"The model unpacks to {unpacked / limits.MIB:.0f} MiB in {members} parts. The limits are "
            f"{limits.MODEL_BYTES // limits.MIB} MiB, {_MANIFEST_BYTES // limits.MIB} MiB for its manifest, and "
            f"{_MOST_MEMBERS} parts. Train on fewer channels, or with a smaller decoder."
        )


def _content(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed by another method than deflate")  # which could unpack without bound
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _array(content: bytes) -> NDArray[Any]:
    """The header is checked against the content first: `numpy.load` would allocate whatever it claims."""
    file = io.BytesIO(content)
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.kind not in "biufc":
        raise ValueError(f"an array holds {dtype}, not numbers")
    if math.prod(shape) * dtype.itemsize != len(content) - file.tell() or max(shape, default=0) > limits.MODEL_BYTES:
        raise ValueError(f"an array claims the shape {shape}, which its bytes do not fill")
    return np.load(io.BytesIO(content), allow_pickle=False)
