"""Routes that exist only in the demo: they say what the simulated person wants."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request

from bci_server.api.schemas import AttendRequest, AutopilotRequest, paradigm_from
from bci_server.core.errors import NotFound
from bci_server.engine.demo import Demo

router = APIRouter(prefix="/v1/simulation", tags=["demo"])


async def _demo(request: Request) -> Demo:
    if request.app.state.demo is None:
        raise NotFound("This server has no simulated person. Start one that has with `bci-server demo`.")
    return request.app.state.demo


DemoOf = Annotated[Demo, Depends(_demo)]


@router.get("")
async def get_simulation(demo: DemoOf) -> dict[str, Any]:
    return demo.describe()


@router.post("/attend")
async def attend(request: AttendRequest, demo: DemoOf) -> dict[str, Any]:
    """Have the simulated person attend to a class, or to nothing. It reaches the decoder through the EEG alone."""
    await demo.stop_autopilot()
    demo.attend(paradigm_from(request.paradigm), request.label, request.onset, request.seconds)
    return demo.describe()


@router.put("/autopilot")
async def set_autopilot(request: AutopilotRequest, demo: DemoOf) -> dict[str, Any]:
    """On, the simulated person spells by itself, on the demo's speller model."""
    if request.on:
        await demo.start_autopilot()
    else:
        await demo.stop_autopilot()
    return demo.describe()
