"""Routes that exist only in the demo: they say what the simulated person wants, and what goes wrong."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request
from pydantic import Field

from bci_server.api.schemas import AttendRequest, AutopilotRequest, paradigm_from
from bci_server.core.errors import NotFound
from bci_server.engine.demo import Demo
from bci_server.runtime.settings import Name, Strict

router = APIRouter(prefix="/v1/simulation", tags=["demo"])


class DisturbancesRequest(Strict):
    loose: Name | None = Field(None, description="An electrode that holds noise in place of EEG, or null for none.")
    lag_ms: float = Field(0.0, description="By how much every marker is late.")
    fidgeting: bool = Field(False, description="Whether the jaw and the head move every few seconds.")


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


@router.put("/disturbances")
async def set_disturbances(request: DisturbancesRequest, demo: DemoOf) -> dict[str, Any]:
    """What goes wrong on an ordinary day. A field that is left out stays as it is."""
    await demo.disturb(**request.model_dump(exclude_unset=True))
    return demo.describe()
