"""Files that are there whole or not at all, and names that stay in their folder."""

import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import orjson

from bci_server.core.errors import StorageError

PARTIAL = ".partial"
ID_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def new_id() -> str:
    return secrets.token_hex(6)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@contextmanager
def writing(what: object) -> Iterator[None]:
    """Turns the disk's refusal into a message."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {what}: {error.strerror or error}. Make room on the disk, or choose a writable folder."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    partial = path.with_name(f"{new_id()}{PARTIAL}")
    try:
        with writing(f"'{path}'"):
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink(missing_ok=True)


def write_record(path: Path, version: int, record: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(orjson.dumps({"version": version, **record}, option=orjson.OPT_INDENT_2))


def read_record(path: Path, version: int) -> dict[str, Any]:
    try:
        record = orjson.loads(path.read_bytes())
        found = record.pop("version")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(f"'{path}' cannot be read: {error}. Restore it from a backup, or delete it.") from error
    if found != version:
        raise StorageError(f"'{path}' has format {found}, and this release reads {version}. Upgrade bci-server.")
    return record
