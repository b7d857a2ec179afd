"""The last seconds of raw signal."""

from collections import deque

from bci_server.core.signal import Chunk


class History:
    """For a new decoder to start from, for a calibration's lead-in, and for judging the electrodes."""

    def __init__(self, sample_rate: float, seconds: float = 6.0) -> None:
        self._rate, self._most = sample_rate, seconds * sample_rate
        self._chunks: deque[Chunk] = deque()
        self._samples = 0

    def add(self, chunk: Chunk) -> None:
        if chunk.follows_gap:
            self._chunks.clear()
            self._samples = 0
        self._chunks.append(chunk)
        self._samples += len(chunk.times)
        while self._samples - len(self._chunks[0].times) >= self._most:
            self._samples -= len(self._chunks.popleft().times)

    def last(self, seconds: float | None = None) -> list[Chunk]:
        """The unbroken chunks that cover at least so long, as far as there are any."""
        wanted = self._most if seconds is None else seconds * self._rate
        chunks: list[Chunk] = []
        for chunk in reversed(self._chunks):
            if wanted <= 0:
                break
            chunks.append(chunk)
            wanted -= len(chunk.times)
        return chunks[::-1]
