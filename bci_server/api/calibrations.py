"""Routes for calibrations and their recordings."""

import asyncio
import shutil
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse

from bci_server.api.downloads import download
from bci_server.api.schemas import (
    CalibrationRequest,
    CalibrationView,
    CollectRequest,
    EngineOf,
    TrainRequest,
    UploadQuery,
    paradigm_from,
)
from bci_server.api.uploads import receive_files
from bci_server.storage.calibrations import RecordingEntry

router = APIRouter(prefix="/v1/calibrations", tags=["calibrations"])

_FILES = {"type": "object", "properties": {"files": {"type": "array", "items": {"type": "string", "format": "binary"}}}}


@router.post("", status_code=201, response_model=CalibrationView)
async def start_calibration(request: CalibrationRequest, engine: EngineOf) -> Any:
    """With a headset, each matching marker is from now on a trial, and is written to disk as it arrives."""
    return (await engine.start_calibration(paradigm_from(request.paradigm), request.headset, request.user)).describe()


@router.get("", response_model=list[CalibrationView])
async def list_calibrations(engine: EngineOf) -> Any:
    return [calibration.describe() for calibration in engine.calibrations.values()]


@router.get("/{id}", response_model=CalibrationView)
async def get_calibration(id: str, engine: EngineOf) -> Any:
    return engine.calibration(id).describe()


@router.delete("/{id}", status_code=204)
async def delete_calibration(id: str, engine: EngineOf) -> None:
    """Remove it and its recordings from the disk. Its models stay."""
    await engine.delete_calibration(id)


@router.put("/{id}/headset", response_model=CalibrationView)
async def continue_calibration(id: str, request: CollectRequest, engine: EngineOf) -> Any:
    """Collect more trials: after a restart, after training, or on another day."""
    calibration = engine.calibration(id)
    await calibration.collect_from(engine.headset(request.headset))
    return calibration.describe()


@router.delete("/{id}/headset", status_code=204)
async def pause_calibration(id: str, engine: EngineOf) -> None:
    """Stop recording. The trials so far are kept."""
    await engine.calibration(id).pause()


@router.post("/{id}/train", status_code=202, response_model=CalibrationView)
async def train(id: str, engine: EngineOf, request: TrainRequest | None = None) -> Any:
    """Collection ends, and training starts in a process of its own. If the request is refused, collection goes on."""
    calibration, wanted = engine.calibration(id), request or TrainRequest.model_validate({})
    await calibration.train(wanted.decoder, wanted.window_seconds, wanted.options or {}, wanted.start_from)
    return calibration.describe()


@router.post("/{id}/cancel", response_model=CalibrationView)
async def cancel_training(id: str, engine: EngineOf) -> Any:
    calibration = engine.calibration(id)
    await calibration.cancel()
    return calibration.describe()


@router.post(
    "/{id}/recordings",
    status_code=201,
    response_model=CalibrationView,
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FILES}}}},
)
async def upload_recordings(id: str, request: Request, engine: EngineOf, how: Annotated[UploadQuery, Query()]) -> Any:
    """Their trials join the calibration, unless it has them already. The files of one recording go in one request."""
    overrides = how.model_dump(exclude={"montage", "reference"}, exclude_none=True)
    calibration, staged = engine.calibration(id), engine.data.scratch()
    try:
        names = await receive_files(request, staged / "files")
        entry = RecordingEntry(names, [], montage=how.montage, reference=how.reference, overrides=overrides)
        await calibration.add_upload(staged, entry)
    finally:
        await asyncio.to_thread(shutil.rmtree, staged, ignore_errors=True)
    return calibration.describe()


@router.get("/{id}/recordings")
async def list_recordings(id: str, engine: EngineOf) -> list[dict[str, Any]]:
    return engine.calibration(id).describe()["recordings"]


@router.get("/{id}/recordings/{recording}/files/{name}", response_class=StreamingResponse)
async def download_recording(id: str, recording: str, name: str, engine: EngineOf) -> StreamingResponse:
    """One file of a recording. What a headset recorded is `recording.xdf`."""
    return download(engine.calibration(id).file(recording, name), name)


@router.delete("/{id}/recordings/{recording}", status_code=204)
async def delete_recording(id: str, recording: str, engine: EngineOf) -> None:
    """Remove it from the disk, and its trials from the calibration."""
    await engine.calibration(id).delete_recording(recording)
