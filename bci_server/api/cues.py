"""Routes by which a page cues the person that `bci-server simulate` plays."""

from fastapi import APIRouter, Request

from bci_server.api.schemas import AttendRequest, EngineOf, paradigm_from

router = APIRouter(prefix="/v1/headsets", tags=["demo"])


@router.post("/{id}/cues", status_code=204)
async def send_cue(id: str, cue: AttendRequest, engine: EngineOf, request: Request) -> None:
    """Have the simulated person attend to a class, or to nothing, in place of their own trials."""
    await request.app.state.cues.send(
        engine.headset(id), paradigm_from(cue.paradigm), cue.label, cue.onset, cue.seconds
    )


@router.delete("/{id}/cues", status_code=204)
async def end_cues(id: str, engine: EngineOf, request: Request) -> None:
    """The simulated person goes back to their own trials, in the paradigm of the last cue."""
    request.app.state.cues.end(engine.headset(id))
