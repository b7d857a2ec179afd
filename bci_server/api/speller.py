"""Routes for a headset's speller, and for what each user has written."""

import asyncio
from collections import Counter
from dataclasses import replace
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, Path
from fastapi.responses import PlainTextResponse
from pydantic import AfterValidator, Field, StringConstraints

from bci_server.api.schemas import EngineOf
from bci_server.core import limits
from bci_server.core.errors import NotFound, OptionError
from bci_server.engine.engine import Engine
from bci_server.engine.spelling import Spelling
from bci_server.engine.users import user_named
from bci_server.runtime.settings import Name, Strict
from bci_server.speller.language.languages import language_named, languages
from bci_server.speller.speller import Command
from bci_server.speller.writing import Writing
from bci_server.storage.users import UserFile

router = APIRouter(tags=["speller"])

Phrase = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.PHRASE_CHARACTERS)]


def _user(user: Annotated[str, Path(max_length=limits.NAME_LENGTH)]) -> str:
    if not (name := user_named(user)):
        raise OptionError("The user's name is empty. Give a name.")
    return name


User = Annotated[str, Depends(_user)]


class SpellerRequest(Strict):
    user: Annotated[Name, AfterValidator(_user)]
    language: Name | None = Field(None, description="By default the user's last one, or else 'en'.")
    sleep_after: int = Field(15, ge=2, le=1000, description="Trials of looking away, after which the speller sleeps.")
    call_after_seconds: int = Field(30, ge=2, le=3600, description="How long a bad signal lasts before it calls.")


class CommandRequest(Strict):
    command: Command


class WritingRequest(Strict):
    text: str | None = Field(None, max_length=limits.SPELLER_TEXT_CHARACTERS, description="The text to go on from.")
    own_words: str | None = Field(None, max_length=limits.OWN_WORDS_CHARACTERS, description="Any text to learn from.")
    phrases: list[Phrase] | None = Field(None, max_length=limits.PHRASES)


def _speller(engine: Engine, headset_id: str) -> Spelling:
    if not (speller := engine.headset(headset_id).seat.speller):
        raise NotFound(f"Headset '{headset_id}' has no speller. Start one with PUT /v1/headsets/{headset_id}/speller.")
    return speller


@router.put("/v1/headsets/{id}/speller")
async def start_speller(id: str, request: SpellerRequest, engine: EngineOf) -> dict[str, Any]:
    """Put a speller on the running model. It then decides when each trial ends, and it ends if the model is changed."""
    await engine.users.start_speller(engine.headset(id), **request.model_dump())
    return _speller(engine, id).describe()


@router.get("/v1/headsets/{id}/speller")
async def get_speller(id: str, engine: EngineOf) -> dict[str, Any]:
    """Its text, and the keys of the next trial."""
    return _speller(engine, id).describe()


@router.delete("/v1/headsets/{id}/speller", status_code=204)
async def end_speller(id: str, engine: EngineOf) -> None:
    """The text is kept, and the model runs on."""
    await engine.headset(id).seat.end("the speller was removed")


@router.post("/v1/headsets/{id}/speller/commands")
async def command_speller(id: str, request: CommandRequest, engine: EngineOf) -> dict[str, Any]:
    """Do what a command key does. `answer` ends a call. A trial in hand counts for nothing."""
    speller = _speller(engine, id)
    await speller.command(request.command)
    return speller.describe()


@router.get("/v1/languages")
async def list_languages() -> list[dict[str, str]]:
    """The speller's languages."""
    return [{"code": each.code, "name": each.name, "letters": each.letters} for each in languages().values()]


@router.get("/v1/users")
async def list_users(engine: EngineOf) -> list[str]:
    """Those who have a text."""
    return await engine.users.names()


def _described(user: str, written: Writing) -> dict[str, Any]:
    language = language_named(written.language)
    sentences = language.sentences(f"{written.own_words}\n{written.learned}")
    words = Counter(token.strip() for sentence in sentences for token in sentence)
    return {
        "user": user,
        "language": written.language,
        "text": written.earlier + written.draft.text,
        "own_words": written.own_words,
        "words": [word for word, _ in words.most_common()],
        "phrases": language.phrases if written.phrases is None else written.phrases,
    }


@router.get("/v1/users/{user:path}/text")
async def get_text(user: User, engine: EngineOf) -> dict[str, Any]:
    """What the person has written, their words and their phrases. For a new name the text is empty."""
    return await asyncio.to_thread(_described, user, await engine.users.read(user))


@router.get("/v1/users/{user:path}/text/file", response_class=PlainTextResponse)
async def download_text(user: User, engine: EngineOf) -> PlainTextResponse:
    written = await engine.users.read(user)
    name = quote(f"{user}.txt", safe="")
    headers = {"content-disposition": f"attachment; filename=\"{name}\"; filename*=UTF-8''{name}"}
    return PlainTextResponse(written.earlier + written.draft.text, headers=headers)


@router.put("/v1/users/{user:path}/text")
async def change_text(user: User, request: WritingRequest, engine: EngineOf) -> dict[str, Any]:
    """Change the fields that are given. Undo restores the text."""

    def change(file: UserFile) -> dict[str, Any]:
        written = replace(file.read(), **request.model_dump(exclude={"text"}, exclude_none=True))
        if request.text is not None:
            written.write(request.text)
        file.save(written)
        return _described(user, written)

    async with engine.users.editing(user) as file:
        return await asyncio.to_thread(change, file)


@router.delete("/v1/users/{user:path}/text", status_code=204)
async def delete_text(user: User, engine: EngineOf) -> None:
    """Delete the text, the words, the phrases and all that was learned from them. Nothing restores them."""
    async with engine.users.editing(user) as file:
        await asyncio.to_thread(file.delete)
