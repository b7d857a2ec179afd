"""The newest samples, addressed by their count since the start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class RingBuffer:
    """Keeps at least the last `capacity` samples, time first. Any span of them is one contiguous view.

    It has room for twice as many, and moves the newest to the front when that is used up, so the cost of a sample
    does not depend on the capacity. A view holds until the next `append`.
    """

    def __init__(self, capacity: int, shape: tuple[int, ...] = (), end: int = 0) -> None:
        self.capacity = capacity
        self.end = end
        self._store = np.zeros((2 * capacity, *shape))
        self._first = end - capacity  # what lies before the first sample reads as zeros

    @property
    def start(self) -> int:
        return self.end - self.capacity

    def append(self, block: NDArray[Any]) -> None:
        """Add up to `capacity` samples."""
        used = self.end - self._first
        if used + len(block) > len(self._store):
            self._store[: self.capacity] = self._store[used - self.capacity : used]
            self._first, used = self.start, self.capacity
        self._store[used : used + len(block)] = block
        self.end += len(block)

    def view(self, start: int, stop: int) -> NDArray[Any]:
        if start < self.end - self.capacity or stop > self.end:
            raise IndexError(f"Samples {start} to {stop} are asked for, but {self.start} to {self.end} are held.")
        return self._store[start - self._first : stop - self._first]

    def at(self, index: int) -> Any:
        return self.view(index, index + 1)[0]
