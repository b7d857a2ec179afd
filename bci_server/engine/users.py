"""The people who spell: which headset each spells on, and their texts."""

import asyncio
import unicodedata
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from bci_server.engine.headset import Headset
from bci_server.engine.speller_seat import SpellerSeat
from bci_server.engine.spelling import SpellerEntry, Spelling
from bci_server.speller.language.languages import language_named
from bci_server.speller.writing import Writing
from bci_server.storage.users import UserFile, list_users


def user_named(name: str) -> str:
    """One spelling, however the accents were typed."""
    return unicodedata.normalize("NFC", name.strip())


class Users:
    """A user's file belongs to their speller's process while that runs, so a user has at most one."""

    def __init__(self, folder: Path, headsets: Mapping[str, Headset]) -> None:
        self._folder, self._headsets = folder, headsets
        self._changing = asyncio.Lock()

    async def names(self) -> list[str]:
        return await asyncio.to_thread(list_users, self._folder)

    async def read(self, user: str) -> Writing:
        return await asyncio.to_thread(UserFile(self._folder, user).read)

    async def start_speller(
        self, headset: Headset, user: str, language: str | None, sleep_after: int, call_after_seconds: int
    ) -> None:
        """It takes the place of the headset's speller and of the user's. The same again changes nothing."""
        async with self._changing:
            language = language_named(language or (await self.read(user)).language).code
            entry = SpellerEntry(user, language, sleep_after, call_after_seconds)
            if headset.seat.speller and headset.seat.speller.entry == entry:
                return
            headset.seat.labels()  # refuses before anything has ended
            for seat, _ in self._spellers_of(user):
                if seat is not headset.seat:
                    await seat.end("the user went to another headset")
            await headset.seat.put(entry)

    @asynccontextmanager
    async def editing(self, user: str) -> AsyncIterator[UserFile]:
        """The user's speller waits meanwhile, and then starts from the file as it has become."""
        async with self._changing, AsyncExitStack() as pauses:
            for _, speller in self._spellers_of(user):
                await pauses.enter_async_context(speller.paused())
            yield UserFile(self._folder, user)

    def _spellers_of(self, user: str) -> list[tuple[SpellerSeat, Spelling]]:
        seats = [headset.seat for headset in self._headsets.values()]
        return [(seat, seat.speller) for seat in seats if seat.speller and seat.speller.entry.user == user]
