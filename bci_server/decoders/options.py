"""Options as dataclass fields that carry their summary and bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from bci_server.core.errors import OptionError, listing, suggestion

T = TypeVar("T", bool, int, float, str)
OptionValue = bool | int | float | str

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Option:
    default: OptionValue
    summary: str
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] | None = None
    formerly: OptionValue | None = None

    def check(self, name: str, given: object) -> OptionValue:
        """The value in the default's type. Text is read too, as the command line gives nothing else."""
        text = str(given).strip().lower()
        if isinstance(self.default, bool):
            if text in _TRUTH:
                return _TRUTH[text]
            wanted = "true or false"
        elif self.choices:
            if text in self.choices:
                return text
            wanted = f"one of {listing(self.choices)}"
        else:
            low, high = self.bounds or (0, 0)
            whole = isinstance(self.default, int)
            try:
                if low <= (number := float(text)) <= high and (not whole or number.is_integer()):
                    return int(number) if whole else number
            except ValueError:
                pass
            wanted = f"a {'whole ' if whole else ''}number from {low:g} to {high:g}"
        raise OptionError(f"The option {name} is {given!r:.60}. Give {wanted}.")

    def describe(self) -> dict[str, Any]:
        bounds = {"minimum": self.bounds[0], "maximum": self.bounds[1]} if self.bounds else {}
        choices = {"choices": list(self.choices)} if self.choices else {}
        return {"default": self.default, "summary": self.summary, **bounds, **choices}


def option(
    default: T,
    summary: str,
    *,
    bounds: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
    formerly: T | None = None,
) -> T:
    """Declare an option. A number needs `bounds`, and text needs `choices`.

    `formerly` is the value for models that were stored before the option existed, if that is not the default.
    """
    if not isinstance(default, bool) and not (choices if isinstance(default, str) else bounds):
        raise TypeError(f"The option '{summary}' needs bounds or choices.")
    return field(default=default, metadata={"option": Option(default, summary, bounds, choices, formerly)})


def options_of(owner: Any) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(owner) if "option" in each.metadata}


def check_options(known: Mapping[str, Option], given: Mapping[str, object], owner: str) -> dict[str, Any]:
    for name in given:
        if name not in known:
            raise OptionError(f"{owner} has no option '{name:.60}'. {suggestion(name, known)}")
    return {name: known[name].check(name, value) for name, value in given.items()}
