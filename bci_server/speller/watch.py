"""When a bad signal is reason to call the carer. The person cannot call then, since calling takes a good signal."""

from collections import deque
from collections.abc import Mapping

from bci_server.core.errors import listing

_BAD_SHARE = 0.8  # blinks and swallowing spoil a moment; a loose electrode spoils nearly all
_GOOD_SECONDS = 3


def electrode_trouble(states: Mapping[str, str]) -> str | None:
    """A sentence for the carer, from the state of each electrode that is not good."""
    if not states:
        return None
    named = listing(f"{name} ({state})" for name, state in states.items())
    return f"Check the electrode{'s' if len(states) > 1 else ''} {named}."


class SignalWatch:
    """Told each second what is wrong, if anything. `reason` is set once that has lasted `patience` seconds, and until
    the signal has been good for a few."""

    def __init__(self, patience: int) -> None:
        self.reason: str | None = None
        self._recent: deque[bool] = deque([False] * patience, maxlen=patience)
        self._good_seconds = 0

    def pass_second(self, trouble: str | None) -> None:
        self._recent.append(trouble is not None)
        self._good_seconds = 0 if trouble else self._good_seconds + 1
        if trouble and (self.reason or sum(self._recent) >= _BAD_SHARE * len(self._recent)):
            self.reason = trouble
        elif self.reason and self._good_seconds >= _GOOD_SECONDS:
            self.reason = None
            self._recent.extend([False] * len(self._recent))
