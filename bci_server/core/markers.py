"""Markers, and the spellings under which one marker travels."""

import re
from dataclasses import dataclass

UNLABELLED_TRIAL = "trial"

_RECORDER_PREFIX = re.compile(r"^mk\d+=")
_CODE = re.compile(r"(?:stimulus[/,]\s*)?(?:s\s*)?\+?(\d{1,18})(?:\.0*)?")
_STIMULUS_PREFIX = re.compile(r"^(?:stimulus|comment)/")


@dataclass(frozen=True, slots=True)
class Marker:
    """Something that happened, at a time on the signal's clock."""

    time: float
    text: str


def marker_key(text: str) -> str:
    """One spelling for `1`, `1.0`, `S  1`, `Stimulus/S  1` and `mk7=S  1`. Letter case is kept in other text."""
    text = text.strip()
    for prefix in (_RECORDER_PREFIX, _STIMULUS_PREFIX):
        if found := prefix.match(text.lower()):
            text = text[found.end() :].strip()
    code = _CODE.fullmatch(text.lower())
    return str(int(code[1])) if code else text
