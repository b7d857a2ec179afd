"""Routes for recorded runs."""

import asyncio
from typing import Any, Literal

from fastapi import APIRouter
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from bci_server.api.downloads import download
from bci_server.api.schemas import EngineOf

router = APIRouter(prefix="/v1", tags=["recordings"])


class RecordingView(BaseModel):
    id: str
    headset: str
    stream: str
    state: Literal["recording", "done", "failed"] = Field(description="One that failed keeps what it holds.")
    error: str | None
    continues: str | None = Field(description="The recording that this one took over from.")
    created: str
    seconds: float
    bytes: int


@router.put("/headsets/{id}/recording", response_model=RecordingView)
async def start_recording(id: str, engine: EngineOf) -> Any:
    """Record the signal, the markers, and every decision and drive message, as XDF. One that runs already goes on."""
    return engine.runs.describe(await engine.headset(id).recorder.start())


@router.delete("/headsets/{id}/recording", status_code=204)
async def end_recording(id: str, engine: EngineOf) -> None:
    """Answers when the file is complete."""
    await engine.headset(id).recorder.stop()


@router.get("/recordings", response_model=list[RecordingView])
async def list_runs(engine: EngineOf) -> Any:
    return await asyncio.to_thread(engine.runs.describe_all)


@router.get("/recordings/{id}", response_model=RecordingView)
async def get_run(id: str, engine: EngineOf) -> Any:
    return engine.runs.describe(id)


@router.get("/recordings/{id}/file", response_class=StreamingResponse)
async def download_run(id: str, engine: EngineOf) -> StreamingResponse:
    """The XDF file. Of a recording that still runs, all so far."""
    return download(engine.runs.file(id), f"{id}.xdf")


@router.delete("/recordings/{id}", status_code=204)
async def delete_run(id: str, engine: EngineOf) -> None:
    """Remove it from the disk."""
    await asyncio.to_thread(engine.runs.delete, id)
