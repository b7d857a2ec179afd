"""The drive gate: a pure state machine between `intent` and a motor. Every call is given the time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import copysign, inf, isfinite

from bci_server.core.errors import listing

SILENCE_SECONDS = 0.25
HEARTBEAT_SECONDS = 0.5
SEEN_SECONDS = 0.5
STALE_SECONDS = 0.4  # past the hop; a connector that sends 100 ms chunks uses half of it
LONGEST_HOP_SECONDS = 0.5
VALID_FOR_MS = 250
_LONGEST_RAMP_STEP = 0.1
NO_IDLE_WARNING = "This model has no idle class, so rest is more easily taken for a command. Calibrate with one."
NO_SEEN_NOTICE = (
    "This controller's heartbeats carry no `seen`, so the gate cannot tell if it falls behind. "
    "Send the `seq` of the last message that it acted on."
)
_SILENT = f"no samples for {SILENCE_SECONDS * 1000:.0f} ms"
_NO_HEARTBEAT = f"no heartbeat for {HEARTBEAT_SECONDS * 1000:.0f} ms"
_BEHIND = f"the controller is behind: no heartbeat names a message of the last {SEEN_SECONDS * 1000:.0f} ms"


@dataclass(frozen=True)
class Speed:
    linear: float = 0.0  # m/s
    angular: float = 0.0  # rad/s


@dataclass(frozen=True)
class DriveLimits:
    top: Speed = Speed(0.5, 0.8)
    ramp_seconds: float = 1.0  # from standing to the top speed


@dataclass(frozen=True)
class Steering:
    """What the gate knows of the decoder in use."""

    labels: tuple[str, ...]
    idle: str | None
    continuous: bool
    hop_seconds: float
    window_seconds: float


@dataclass(frozen=True)
class DriveState:
    armed: bool
    speed: Speed
    reason: str | None
    warning: str | None
    notice: str | None = None  # for the controller's programmer
    artefact: str | None = None  # why an armed gate stands still


class DriveGate:
    """Moves only while armed and while the intent has a command. Any fault disarms it, until the next `arm`."""

    def __init__(self, limits: DriveLimits) -> None:
        self._limits = limits
        self._steering: Steering | None = None
        self._commands: dict[str, Speed] | None = None  # None while disarmed
        self._reason = "not armed"
        self._speed, self._speed_at = Speed(), -inf
        self._intent: str | None = None
        self._unusable: str | None = None
        self._signal_until = self._heartbeat_until = self._prediction_until = -inf
        self._artefact: str | None = None
        self._dropped: tuple[str, ...] = ()
        self._undrivable: str | None = None
        self.seq = 0
        self.new_controller()

    @property
    def armed(self) -> bool:
        return self._commands is not None

    @property
    def deadline(self) -> float:
        """When it disarms if nothing more is heard."""
        return min(until for until, _ in self._lapses()) if self.armed else inf

    def new_controller(self) -> None:
        self.fault("the controller was changed")
        self._first_seq = self.seq + 1
        self._sent_at: dict[int, float] = {}  # of the messages that are still young enough to name
        self._seen_until = inf  # until the controller first says what it has seen
        self._has_spoken = False

    def number_message(self, now: float) -> int:
        """The `seq` of a message that is sent now."""
        self.seq += 1
        self._sent_at = {seq: at for seq, at in self._sent_at.items() if now < at + SEEN_SECONDS} | {self.seq: now}
        return self.seq

    def arm(self, commands: Mapping[str, Speed], now: float) -> None:
        self.heartbeat(now)
        if refusal := self._objection(commands) or self._undrivable or self._unusable or self._lapse(now):
            self.stop(f"cannot arm: {refusal}")
            return
        if not self.armed:
            self._speed_at = now
        top = self._limits.top
        self._commands = {
            label: Speed(_capped(speed.linear, top.linear), _capped(speed.angular, top.angular))
            for label, speed in commands.items()
        }

    def stop(self, reason: str) -> None:
        self._commands, self._reason, self._speed = None, reason, Speed()

    def fault(self, reason: str) -> None:
        """Like `stop`, but the first reason stands."""
        if self.armed:
            self.stop(reason)

    def heartbeat(self, now: float, seen: int | None = None) -> None:
        """`seen` is the `seq` of the message that the controller last acted on."""
        self._expire(now)
        self._heartbeat_until, self._has_spoken = now + HEARTBEAT_SECONDS, True
        if seen is not None:
            self._seen_until = self._sent_at.get(seen, -inf) + SEEN_SECONDS
            if not self._first_seq <= seen <= self.seq:
                self.fault(f"the heartbeat's `seen` is {seen}, and no such message was sent to this controller")
            self._expire(now)

    def electrodes_in_use(self, dropped: tuple[str, ...], undrivable: str | None) -> None:
        """`undrivable` says why the decoder, as it is now, must not drive."""
        if lost := [name for name in dropped if name not in self._dropped]:
            self.fault(f"the electrodes in use changed: decoding goes on without {listing(lost)}")
        if back := [name for name in self._dropped if name not in dropped]:
            self.fault(f"the electrodes in use changed: decoding has taken back {listing(back)}")
        if undrivable:
            self.fault(undrivable)
        self._dropped, self._undrivable = dropped, undrivable

    def samples_arrived(self, received: float, now: float) -> None:
        self._expire(now)
        self._signal_until = min(received, now) + SILENCE_SECONDS

    def predicted(
        self, time: float, intent: str | None, unusable: str | None, now: float, artefact: str | None = None
    ) -> None:
        """An artefact, such as a swallow, stops the movement and leaves the gate armed."""
        self._expire(now)
        self._intent, self._artefact = None if artefact else intent, artefact
        self._unusable = unusable and f"the signal is unusable: {unusable}"
        self._prediction_until = min(time, now) + STALE_SECONDS + (self._steering.hop_seconds if self._steering else 0)
        if self._unusable:
            self.fault(self._unusable)
        self._expire(now)

    def steer_by(self, steering: Steering | None, now: float) -> None:
        self.fault("the model was changed")
        self._steering, self._intent, self._unusable, self._artefact = steering, None, None, None
        # The first prediction takes a window of signal. Until it comes there is no intent, and so no movement.
        self._prediction_until = now + steering.window_seconds + 2 * STALE_SECONDS if steering else -inf

    def state(self, now: float) -> DriveState:
        self._expire(now)
        warning = " ".join(self._warnings()) or None
        notice = NO_SEEN_NOTICE if self._has_spoken and self._seen_until == inf else None
        if self._commands is None:
            return DriveState(False, Speed(), self._reason, warning, notice)
        wanted = Speed() if self._intent is None else self._commands.get(self._intent, Speed())
        share = min(max(now - self._speed_at, 0.0), _LONGEST_RAMP_STEP) / self._limits.ramp_seconds
        top = self._limits.top
        self._speed_at = now
        self._speed = Speed(
            _ramped(self._speed.linear, wanted.linear, share * top.linear),
            _ramped(self._speed.angular, wanted.angular, share * top.angular),
        )
        return DriveState(True, self._speed, None, warning, notice, self._artefact)

    def _warnings(self) -> Iterator[str]:
        if self._steering and self._steering.idle is None:
            yield NO_IDLE_WARNING
        if self._steering and self._dropped:
            yield f"Decoding does without {listing(self._dropped)}, so commands may come more slowly. Check the cap."

    def _expire(self, now: float) -> None:
        if lapse := self._lapse(now):
            self.fault(lapse)

    def _lapse(self, now: float) -> str | None:
        return next((reason for until, reason in self._lapses() if not now < until), None)

    def _lapses(self) -> tuple[tuple[float, str], ...]:
        return (
            (self._signal_until, _SILENT),
            (self._prediction_until, "the newest prediction is stale"),
            (self._heartbeat_until, _NO_HEARTBEAT),
            (self._seen_until, _BEHIND),
        )

    def _objection(self, commands: Mapping[str, Speed]) -> str | None:
        steering = self._steering
        if steering is None or not steering.continuous:
            return "driving needs a decoder in mode 'continuous'; set one on the headset"
        if steering.hop_seconds > LONGEST_HOP_SECONDS:
            return f"a hop of {steering.hop_seconds:g} s is too slow to drive; use {LONGEST_HOP_SECONDS} s or less"
        if unknown := [label for label in commands if label not in steering.labels]:
            return f"the model has no label {listing(unknown)}; give commands for {listing(steering.labels)}"
        if not commands:
            return f"no commands are given; map some of {listing(steering.labels)} to speeds"
        if commands.get(steering.idle or "", Speed()) != Speed():
            return f"'{steering.idle}' is the idle class, which never moves; remove its command"
        if not all(isfinite(speed.linear) and isfinite(speed.angular) for speed in commands.values()):
            return "a speed is not a finite number"
        return None


def _capped(value: float, top: float) -> float:
    return max(-top, min(top, value))


def _ramped(current: float, wanted: float, step: float) -> float:
    """Speeds up by `step` at most. Slows at once, and reverses from zero."""
    base = abs(current) if current * wanted > 0 else 0.0
    return copysign(min(abs(wanted), base + step), wanted)
