"""How long work tells of its progress."""

from collections.abc import Callable

# Takes the share done, from 0 to 1, and what is being done. It may raise, to cancel the work.
Progress = Callable[[float, str], None]


def silent(share: float, stage: str) -> None:
    """Progress that nobody watches."""


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """The progress of one step, which spans `start` to `end` of the whole."""
    return lambda share, stage: progress(start + share * (end - start), stage)
