"""What clients send, and the main shapes that they get back."""

from typing import Annotated, Any, Literal

from fastapi import Depends
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, field_validator
from starlette.requests import HTTPConnection

from bci_server.core import limits
from bci_server.core.events import Mode
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import builtin_paradigm, parse_paradigm
from bci_server.engine.engine import Engine
from bci_server.runtime.settings import Hop, Name, ReadingSettings, Strict

Time = Annotated[float, Field(ge=-1e12, le=1e12, description="Seconds on the server's LSL clock.")]
ParadigmGiven = Annotated[Name | dict[str, Any], Field(description="A built-in paradigm's name, or a paradigm.")]
MarkerText = Annotated[str, Field(min_length=1, max_length=1000, coerce_numbers_to_str=True)]


async def _engine(connection: HTTPConnection) -> Engine:
    return connection.app.state.engine


EngineOf = Annotated[Engine, Depends(_engine)]


def paradigm_from(given: str | dict[str, Any]) -> Paradigm:
    """A name is never a path here: a client must not make the server read its files."""
    return builtin_paradigm(given) if isinstance(given, str) else parse_paradigm(given)


class DecoderRequest(Strict):
    model: Name
    mode: Mode
    hop_seconds: Hop = 0.1
    learn: bool = Field(False, description="Go on learning from its own decisions. The stored model is not changed.")


class MarkerRequest(Strict):
    text: MarkerText
    time: float | None = Field(
        None,
        ge=-1e19,
        le=1e19,
        description="Seconds on the server's LSL clock. Other clocks are tied to it.",
    )


class OutletRequest(Strict):
    name: Name | None = Field(None, description="The marker stream's name; by default, the EEG's and '-Decisions'.")


class CalibrationRequest(Strict):
    paradigm: ParadigmGiven
    headset: Name | None = None
    user: Name | None = None


class CollectRequest(Strict):
    headset: Name


class UploadQuery(ReadingSettings):
    model_config = ConfigDict(extra="ignore")  # a token may stand in the query too

    reference: Name | None = Field(None, description="'average', 'none', or channels with commas between them.")

    @field_validator("channel_names", mode="before")
    @classmethod
    def _split(cls, given: list[str] | None) -> list[str] | None:
        return given and [name.strip() for each in given for name in each.split(",")]


class TrainRequest(Strict):
    decoder: Name = "auto"
    window_seconds: float | None = None
    options: Annotated[dict[Name, bool | int | float | Name], Field(max_length=100)] | None = None
    start_from: Name | None = Field(None, description="The id of an earlier model of the same person.")


class AttendRequest(Strict):
    paradigm: ParadigmGiven
    label: Name | None
    onset: Time | None = None
    seconds: float | None = Field(None, gt=0, le=3600)


class AutopilotRequest(Strict):
    on: bool


class SocketMarker(MarkerRequest):
    type: Literal["marker"]


class Ping(BaseModel):
    type: Literal["ping"]
    id: Annotated[int, Field(ge=-(2**63), lt=2**63)] | float | str | None = None


class Command(Strict):
    linear: float = 0.0
    angular: float = 0.0


class Arm(Strict):
    type: Literal["arm"]
    commands: dict[Name, Command] = Field(max_length=limits.CLASSES)


class Heartbeat(BaseModel):
    type: Literal["heartbeat"]
    seen: int | None = Field(None, ge=-(2**63), lt=2**63, strict=True)


class Stop(BaseModel):
    type: Literal["stop"]


EVENTS_MESSAGE: TypeAdapter[SocketMarker | Ping] = TypeAdapter(
    Annotated[SocketMarker | Ping, Field(discriminator="type")]
)
DRIVE_MESSAGE: TypeAdapter[Arm | Heartbeat | Stop] = TypeAdapter(
    Annotated[Arm | Heartbeat | Stop, Field(discriminator="type")]
)


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class Problem(_Open):
    title: str
    status: int
    detail: str = Field(description="What was found, and what to do.")


class HeadsetView(_Open):
    id: str
    state: Literal["connecting", "streaming", "stalled", "lost"]
    detail: str
    stream: str
    sample_rate: float | None
    channels: list[dict[str, Any]] = Field(description="Name, type, and position on the head as seen from above.")
    quality: dict[str, dict[str, Any]] = Field(description="For each channel: state, and rms and mains in µV.")
    notes: list[str]
    counters: dict[str, int]
    latency_ms: dict[str, dict[str, float]] = Field(description="p50, p95 and p99 of each stage.")
    decoder: dict[str, Any] | None
    dropped_channels: list[str] = Field(description="The electrodes that decoding does without just now.")
    dropped_because: dict[str, str]
    lag_ms: float | None = Field(description="How late the markers are against the calibration, once that is known.")
    learned: int = Field(description="The trials that the running model has learned during use.")
    refits: int
    why_not_drivable: str | None
    outlet: str | None
    recording: str | None = Field(description="The id of the recording that is being made of it.")
    speller: str | None = Field(description="The user who spells on it.")
    armed: bool
    restored: bool = Field(description="Whether a restart brought it back. Connecting it again replaces it.")


class CalibrationView(_Open):
    id: str
    state: Literal["collecting", "training", "done", "failed"]
    trials: dict[str, int]
    problem: str | None = Field(description="Why markers that have come give no trials.")
    warnings: list[str]
    progress: float
    stage: str
    model: str | None
    error: str | None
    paradigm: dict[str, Any]
    headset: str | None
    user: str | None
    recordings: list[dict[str, Any]]


class ModelView(_Open):
    id: str
    paradigm: dict[str, Any]
    channels: list[str]
    window_seconds: float
    modes: list[Mode]
