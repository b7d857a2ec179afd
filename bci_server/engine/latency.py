"""Percentiles of the latest predictions' latency."""

import numpy as np

STAGES = ("transport", "filter", "decode", "deliver", "total")
PERCENTILES = (50, 95, 99)
_KEPT = 1000


class LatencyLog:
    def __init__(self) -> None:
        self._rows = np.zeros((_KEPT, len(STAGES)))
        self._count = 0

    def add(self, milliseconds: tuple[float, ...]) -> None:
        self._rows[self._count % _KEPT] = milliseconds
        self._count += 1

    def percentiles(self) -> dict[str, dict[str, float]]:
        rows = np.sort(self._rows[: self._count], axis=0)
        if not len(rows):
            return {}
        picked = {f"p{rank}": rows[(len(rows) * rank - 1) // 100].round(3).tolist() for rank in PERCENTILES}
        return {stage: {name: row[at] for name, row in picked.items()} for at, stage in enumerate(STAGES)}
