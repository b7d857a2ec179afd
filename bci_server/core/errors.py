"""Mistakes that a user can mend. Each message says what was found and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class BciError(Exception):
    """Shown to the user as it is, with no traceback."""


class ParadigmError(BciError):
    """The paradigm is malformed."""


class ChannelMismatch(BciError):
    """The signal lacks channels, or the bandwidth, that are needed."""


class RecordingError(BciError):
    """A recording cannot be read."""


class StreamError(BciError):
    """An LSL stream cannot be found or used."""


class OptionError(BciError):
    """An option is unknown, or its value is out of range."""


class CalibrationError(BciError):
    """The trials do not suffice for a model."""


class ModelError(BciError):
    """A model cannot be read, or cannot run as asked."""


class StorageError(BciError):
    """The disk refused a write."""


class NotFound(BciError):
    """Nothing has that name or id."""


class Conflict(BciError):
    """The request does not fit the present state."""


class LimitExceeded(BciError):
    """The input is larger than a stated limit."""


class Unreachable(BciError):
    """The server does not answer."""


def error_named(name: object, detail: str) -> BciError:
    """An error that has travelled as its class's name and its message."""
    return next((kind for kind in BciError.__subclasses__() if kind.__name__ == name), BciError)(detail)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a message: 'O1, Oz and O2', cut short where there are many."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) < 2:
        return words[0] if words else "none"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def suggestion(found: object, known: Iterable[str]) -> str:
    """What to write in place of an unknown name: the nearest known one, and all of them."""
    names = list(known)
    close = get_close_matches(str(found)[:80].lower(), names, n=1)
    return (f"Did you mean '{close[0]}'? " if close else "") + f"Known: {listing(names, most=30)}."
