"""What goes between the speller and whoever drives it."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["letter", "word", "erase", "command"]


@dataclass(frozen=True, slots=True)
class Choice:
    """Something that a key holds. `result` is the whole text if it is chosen. `name` is the same in every language,
    and in every trial: a letter itself, or `space`, `backspace`, `speak` and so on. A word has none. A choice
    that is `moved` is not on its usual key in this trial."""

    kind: Kind
    caption: str
    result: str
    name: str = ""
    moved: bool = False


@dataclass(frozen=True, slots=True)
class Said:
    """The person wants this spoken."""

    text: str


@dataclass(frozen=True, slots=True)
class Call:
    """The person calls the carer."""


@dataclass(frozen=True, slots=True)
class Lesson:
    """The text has stood, and shows that in this trial, counted from 0, the person looked at `label`."""

    trial: int
    label: str


SpellerEvent = Said | Call | Lesson
