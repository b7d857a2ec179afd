"""Routes for headsets."""

from typing import Any

from fastapi import APIRouter

from bci_server.acquisition.lsl import clock
from bci_server.api.schemas import DecoderRequest, EngineOf, HeadsetView, MarkerRequest, ModelView, OutletRequest
from bci_server.runtime.settings import HeadsetSettings
from bci_server.storage.headsets import DecoderEntry

router = APIRouter(prefix="/v1/headsets", tags=["headsets"])


@router.post("", status_code=201, response_model=HeadsetView)
async def connect_headset(settings: HeadsetSettings, engine: EngineOf) -> Any:
    """Connect to an LSL stream, in a process of its own. This replaces a restored headset of the same id or stream."""
    return (await engine.connect(settings)).describe()


@router.get("", response_model=list[HeadsetView])
async def list_headsets(engine: EngineOf) -> Any:
    return [headset.describe() for headset in engine.headsets.values()]


@router.get("/{id}", response_model=HeadsetView)
async def get_headset(id: str, engine: EngineOf) -> Any:
    return engine.headset(id).describe()


@router.delete("/{id}", status_code=204)
async def disconnect_headset(id: str, engine: EngineOf) -> None:
    await engine.disconnect(id)


@router.put("/{id}/decoder", response_model=HeadsetView)
async def set_decoder(id: str, request: DecoderRequest, engine: EngineOf) -> Any:
    """Run a model, in place of any other and with no gap in the stream. This disarms the drive."""
    headset = engine.headset(id)
    await headset.set_decoder(DecoderEntry(request.model, request.mode, request.hop_seconds, request.learn))
    return headset.describe()


@router.delete("/{id}/decoder", status_code=204)
async def remove_decoder(id: str, engine: EngineOf) -> None:
    await engine.headset(id).set_decoder(None)


@router.post("/{id}/decoder/save", status_code=201, response_model=ModelView)
async def save_decoder(id: str, engine: EngineOf) -> Any:
    """Store the running model, with what it has learned, as a new model. Decoding goes on as it was."""
    return await engine.save_running_model(engine.headset(id))


@router.post("/{id}/markers")
async def send_marker(id: str, marker: MarkerRequest, engine: EngineOf) -> dict[str, Any]:
    """As if from a marker stream. `trial` starts an unlabelled trial, and `void-trial` withdraws the trial in hand."""
    time = clock() if marker.time is None else marker.time
    warning = await engine.headset(id).mark(marker.text, time)
    return {"text": marker.text, "time": time} | ({"warning": warning} if warning else {})


@router.post("/{id}/stop")
async def emergency_stop(id: str, engine: EngineOf) -> dict[str, bool]:
    """Stop and disarm the drive."""
    engine.headset(id).drive.stop("emergency stop")
    return {"armed": False}


@router.put("/{id}/outlet", response_model=HeadsetView)
async def publish_decisions(id: str, engine: EngineOf, request: OutletRequest | None = None) -> Any:
    """Also publish each decision's label as an LSL marker. Other machines can read it, with no token."""
    headset = engine.headset(id)
    await headset.publish_decisions((request and request.name) or f"{headset.settings.stream}-Decisions")
    return headset.describe()


@router.delete("/{id}/outlet", status_code=204)
async def stop_publishing_decisions(id: str, engine: EngineOf) -> None:
    await engine.headset(id).publish_decisions(None)
