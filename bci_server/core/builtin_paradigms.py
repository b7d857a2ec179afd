"""The paradigms that can be chosen by name."""

from math import pi
from typing import Any

_SPELLER_KEYS = (*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", *".,?!'-", "space", "backspace", "clear", "speak")
_SPELLER_COMPLETIONS = ("word1", "word2", "word3", "word4")
_SPELLER_COLUMNS = 8


def _speller_class(index: int, label: str) -> dict[str, Any]:
    """8 to 15.8 Hz in steps of 0.2 Hz, down the columns; neighbours in frequency differ by a quarter turn."""
    row, column = divmod(index, _SPELLER_COLUMNS)
    step = 5 * column + row
    return {"label": label, "frequency": round(8 + 0.2 * step, 1), "phase": round(step % 4 * pi / 2, 6)}


BUILTIN: dict[str, dict[str, Any]] = {
    "speller-40": {
        "kind": "ssvep",
        "task_seconds": [0.14, 1.14],
        "phase_locked": True,
        "classes": [_speller_class(*each) for each in enumerate(_SPELLER_KEYS + _SPELLER_COMPLETIONS)],
    },
    "ssvep-4": {
        "kind": "ssvep",
        "task_seconds": [0.14, 3.14],
        "phase_locked": True,
        "classes": [
            {"label": "12Hz-0", "marker": "1", "frequency": 12.0, "phase": 0.0},
            {"label": "12Hz-180", "marker": "2", "frequency": 12.0, "phase": round(pi, 6)},
            {"label": "15Hz-0", "marker": "3", "frequency": 15.0, "phase": 0.0},
            {"label": "15Hz-180", "marker": "4", "frequency": 15.0, "phase": round(pi, 6)},
        ],
    },
    "drive-ssvep": {
        "kind": "ssvep",
        "task_seconds": [0.5, 4.0],
        "phase_locked": False,
        "classes": [
            {"label": "forward", "frequency": 13.0},
            {"label": "left", "frequency": 17.0},
            {"label": "right", "frequency": 21.0},
            {"label": "rest", "idle": True},
        ],
    },
    "drive-imagery": {
        "kind": "imagery",
        "task_seconds": [0.5, 4.0],
        "classes": [{"label": "forward"}, {"label": "left"}, {"label": "right"}, {"label": "rest", "idle": True}],
    },
}
