"""Percentiles of the latest predictions' latency."""

from collections import deque

import numpy as np

STAGES = ("transport", "filter", "decode", "deliver", "total")
PERCENTILES = (50, 95, 99)
_KEPT = 1000


class LatencyLog:
    def __init__(self) -> None:
        self._rows: deque[tuple[float, ...]] = deque(maxlen=_KEPT)

    def add(self, milliseconds: tuple[float, ...]) -> None:
        self._rows.append(milliseconds)

    def percentiles(self) -> dict[str, dict[str, float]]:
        if not self._rows:
            return {}
        rows = np.sort(self._rows, axis=0)
        picked = {f"p{rank}": rows[(len(rows) * rank - 1) // 100].round(3).tolist() for rank in PERCENTILES}
        return {stage: {name: row[at] for name, row in picked.items()} for at, stage in enumerate(STAGES)}
