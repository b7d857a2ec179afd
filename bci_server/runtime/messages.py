"""Every message between the server and its children. The server sends orders, and a child sends reports.

To add one, write its class and put it in its union. mypy then names each `match` that must handle it.
"""

from typing import Any, NamedTuple

from msgspec import Struct

from bci_server.core.condition import Condition
from bci_server.core.errors import BciError, error_named
from bci_server.core.events import Decision, Mode, Prediction
from bci_server.storage.calibrations import RecordingEntry

JsonObject = dict[str, Any]


class Message(Struct, frozen=True, tag=True):
    pass


class Failure(Message, frozen=True):
    """A `BciError` on its way to another process."""

    kind: str
    detail: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(type(error).__name__, str(error).encode(errors="replace").decode())

    def error(self) -> BciError:
        return error_named(self.kind, self.detail)


class Begin(Message, frozen=True):
    """The first order to any child: the arguments of its entry point, pickled as `multiprocessing` would."""

    arguments: bytes


class GiveWay(Message, frozen=True):
    """To any child: from now on, run only on a core that nothing else wants."""


# To a headset's process.


class Request(Message, frozen=True, kw_only=True):
    number: int | None = None  # set by the supervisor if it waits for a `Reply`


class Stop(Request, frozen=True):
    """Any child may get this one, and does when the server has gone."""


class Mark(Request, frozen=True):
    """Answered with what is amiss with its clock, if anything."""

    text: str
    time: float  # as the client gave it
    received: float


class StartDecoding(Request, frozen=True):
    model_path: str
    mode: Mode
    hop_seconds: float
    learn: bool
    learned_path: str | None  # where what it learns is kept, and an earlier process may have left some
    resuming: bool  # keep the model even if it does not fit, since the right channels may come back


class SaveModel(Request, frozen=True):
    """The running model, with what it has learned. Answered when it is on the disk."""

    path: str


class EndDecoding(Request, frozen=True):
    pass


class StartCollecting(Request, frozen=True):
    folder: str
    paradigm: JsonObject


class EndCollecting(Request, frozen=True):
    """Answered when every trial is on the disk."""

    calibration: str


class SendTraces(Request, frozen=True):
    on: bool


class PublishDecisions(Request, frozen=True):
    outlet: str | None
    source_id: str


class StartRecording(Request, frozen=True):
    id: str
    path: str


class RecordDrive(Request, frozen=True):
    """A drive message, as its client got it."""

    time: float
    text: str


class EndRecording(Request, frozen=True):
    """`RecordingEnded` follows."""


class HoldTrials(Request, frozen=True):
    """While it is on, a trial runs until `EndTrial` or its window's end."""

    on: bool


class EndTrial(Request, frozen=True):
    onset: float


class Teach(Request, frozen=True):
    """What a recent trial really was, for the model's learning."""

    onset: float
    label: str


Order = (
    Stop
    | Mark
    | StartDecoding
    | SaveModel
    | EndDecoding
    | StartCollecting
    | EndCollecting
    | SendTraces
    | PublishDecisions
    | StartRecording
    | RecordDrive
    | EndRecording
    | HoldTrials
    | EndTrial
    | Teach
)


# From a headset's process.


class Reply(Message, frozen=True):
    number: int
    failure: Failure | None = None
    result: Any = None


class Refused(Message, frozen=True):
    """The stream could not be connected."""

    failure: Failure


class Connected(Message, frozen=True):
    """Sent again if the stream comes back with other channels."""

    sample_rate: float
    channels: list[JsonObject]
    amplifier: str | None
    source_id: str
    hostname: str
    markers: str | None
    notes: list[str]


class MarkersAstray(Message, frozen=True):
    """A client's markers are not on our clock. Sent once for each way in which they are not."""

    detail: str


class StreamChanged(Message, frozen=True):
    state: str
    detail: str


class Stamps(NamedTuple):
    """When each stage was done with a chunk."""

    received: float
    filtered: float
    decoded: float


class Predicted(Message, frozen=True):
    event: Prediction
    stamps: Stamps


class Decided(Message, frozen=True):
    event: Decision
    stamps: Stamps


class Pulse(Message, frozen=True):
    """Samples are still arriving, which the drive gate must know."""

    received: float


class Tally(Message, frozen=True):
    """Sent every second, so that it also shows that the process is not frozen."""

    counters: dict[str, int]
    markers: str | None
    notes: list[str]


class Quality(Message, frozen=True):
    time: float
    channels: dict[str, JsonObject]


class Signal(Message, frozen=True):
    time: float
    sample_rate: float
    channels: list[str]
    samples: bytes  # as JSON, so that the server need not touch each number


class DecoderChanged(Message, frozen=True):
    """Sent when a decoder starts, when it ends, and when it cannot go on."""

    problem: str | None = None
    condition: Condition = Condition()


class ConditionChanged(Message, frozen=True):
    condition: Condition


class RefitterWanted(Message, frozen=True):
    """Start a process for heavy work, which is to connect here."""

    address: str
    key: bytes


class Collected(Message, frozen=True):
    calibration: str
    entry: RecordingEntry


class CollectingFailed(Message, frozen=True):
    calibration: str
    detail: str


class RecordingEnded(Message, frozen=True):
    """The run's file is closed: as ordered, or for a problem, or as the stream has come back with other channels."""

    id: str
    problem: str | None
    channels_changed: bool


Report = (
    Predicted
    | Decided
    | Pulse
    | Reply
    | Refused
    | Connected
    | MarkersAstray
    | StreamChanged
    | Tally
    | Quality
    | Signal
    | DecoderChanged
    | ConditionChanged
    | RefitterWanted
    | Collected
    | CollectingFailed
    | RecordingEnded
)


# From a job's process. What it is to do is in `jobs/orders.py`.


class Progressed(Message, frozen=True):
    share: float
    stage: str


class Finished(Message, frozen=True):
    result: Any = None


JobReport = Progressed | Finished | Failure


# To and from the demo's simulated person.


class Attend(Message, frozen=True):
    paradigm: JsonObject
    label: str | None
    onset: float
    seconds: float | None


class Disturb(Message, frozen=True):
    """Answered by `Finished` or a `Failure`."""

    loose: str | None = None
    lag_ms: float = 0.0
    fidgeting: bool = False


SimulatorOrder = Stop | Attend | Disturb
SimulatorReport = Finished | Failure


# To and from a speller's process.


class Look(Message, frozen=True):
    onset: float
    probabilities: dict[str, float]
    attending: float | None
    last: bool


class TrialClosed(Message, frozen=True):
    """The pipeline is done with it. With a `reason` it was void."""

    onset: float
    reason: str | None


class SpellerCommand(Request, frozen=True):
    name: str
    silent: bool = False  # a call that the server has published itself


class TrialOver(Message, frozen=True):
    onset: float


class Taught(Message, frozen=True):
    onset: float
    label: str


class Spoke(Message, frozen=True):
    text: str


class Called(Message, frozen=True):
    pass


class Spelled(Message, frozen=True):
    """The speller's state: at its start, after a `trial`, and when it `answers` a command."""

    state: JsonObject
    trial: JsonObject
    answers: int | None


SpellerOrder = Stop | Look | TrialClosed | SpellerCommand
SpellerReport = TrialOver | Taught | Spoke | Called | Spelled | Failure
