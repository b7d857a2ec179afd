"""From a sender's clock to ours."""

from bci_server.core.signal import Chunk

_JUMP_SECONDS = 0.02
_ASTRAY_SECONDS = 3.0
_OTHER_EPOCH_SECONDS = 86_400.0
_IN_STEP_SECONDS = 0.5


class Timebase:
    """Adds LSL's clock correction, and a `shift` for stamps that are not on the sender's LSL clock at all.

    Stamps far from now may be right: a backlog lies in the past, and a quick replay in the future. So they are only
    shifted when they are days off (some senders stamp with the date), or have leapt away from the present.
    """

    def __init__(self, sample_rate: float) -> None:
        self.shift = 0.0
        self._most_step = 0.25 / sample_rate
        self._correction = 0.0
        self._began: tuple[float, float] | None = None  # when this stretch began, and its time then
        self._newest = (0.0, 0.0)

    def convert(self, chunk: Chunk, correction: float, now: float) -> Chunk:
        change = correction - self._correction
        corrected_anew = abs(change) > _JUMP_SECONDS
        follows_gap = chunk.follows_gap or (corrected_anew and self._began is not None)
        if follows_gap or self._began is None:
            self._correction = correction
            self._begin(float(chunk.times[-1]) + correction, now, corrected_anew)
        elif change:
            self._correction += min(max(change, -self._most_step), self._most_step)  # times must keep rising
        offset = self._correction + self.shift
        if offset or follows_gap:
            chunk = Chunk(chunk.samples, chunk.times + offset, follows_gap)
        self._newest = (now, chunk.times[-1])
        return chunk

    def _begin(self, time: float, now: float, corrected_anew: bool) -> None:
        age = now - time - self.shift
        astray = abs(age) > _OTHER_EPOCH_SECONDS
        if self._began:
            then, newest = self._newest
            lasted = then - self._began[0]
            kept_pace = lasted > _IN_STEP_SECONDS and abs(newest - self._began[1] - lasted) < _IN_STEP_SECONDS
            leapt_back = time + self.shift < newest and age > _ASTRAY_SECONDS
            astray |= leapt_back or (kept_pace and age < -_ASTRAY_SECONDS) or (corrected_anew and bool(self.shift))
        if astray:
            self.shift = now - time if abs(now - time) > _ASTRAY_SECONDS else 0.0
        self._began = (now, time + self.shift)

    def place(self, time: float) -> float:
        """A marker's corrected time, shifted if its sender's stamps went astray along with the signal's."""
        newest = self._newest[1]
        return time + self.shift if abs(time + self.shift - newest) < abs(time - newest) else time
