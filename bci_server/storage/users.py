"""What each user has written: `users/KEY.json`, where KEY is a hash of the name, since a name can hold anything."""

from dataclasses import asdict
from hashlib import sha256
from pathlib import Path

import msgspec

from bci_server.core.errors import StorageError
from bci_server.speller.writing import Writing
from bci_server.storage.files import read_record, write_record, writing

VERSION = 1


class UserFile:
    def __init__(self, folder: Path, user: str) -> None:
        self.user, self.path = user, folder / f"{sha256(user.encode()).hexdigest()[:32]}.json"

    def read(self) -> Writing:
        """Empty for somebody who has written nothing."""
        if not self.path.exists():
            return Writing()
        try:
            return msgspec.convert(read_record(self.path, VERSION).get("writing"), Writing)
        except msgspec.ValidationError as error:
            raise StorageError(f"'{self.path}' is damaged: {error}. Restore it from a backup, or delete it.") from error

    def save(self, written: Writing) -> None:
        write_record(self.path, VERSION, {"user": self.user, "writing": asdict(written)})

    def delete(self) -> None:
        with writing(f"'{self.path}'"):
            self.path.unlink(missing_ok=True)


def list_users(folder: Path) -> list[str]:
    """Those whose file can be read."""
    users = []
    for path in folder.glob("*.json"):
        try:
            users.append(str(read_record(path, VERSION)["user"]))
        except (StorageError, KeyError):
            continue
    return sorted(users)
