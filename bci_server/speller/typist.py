"""Which key a person looks at, given what they mean to write. The demo's simulated person and the benchmark use it."""

from collections.abc import Iterable, Mapping

from bci_server.speller.choices import Choice
from bci_server.speller.pages import CLOSING_MARKS


def _leads_to(text: str, goal: str) -> bool:
    """A closing mark will take the place of the space before it."""
    if goal.startswith(text):
        return True
    ends_word = text.endswith(" ") and text[-2:-1].isalpha()
    return ends_word and goal.startswith(tuple(text[:-1] + mark for mark in CLOSING_MARKS))


def key_towards(keys: Mapping[str, Iterable[Choice]], text: str, goal: str) -> str:
    """The key with the longest right text; else the way to the digits and signs, if one is next; else erase."""
    now, goal = text.lower(), goal.lower()
    choices = [(label, choice) for label, some in keys.items() for choice in some]
    is_right = _leads_to(now, goal)
    useful = [
        (len(choice.result), label)
        for label, choice in choices
        if choice.kind in ("letter", "word")
        and _leads_to(choice.result.lower(), goal)
        and (len(choice.result) > len(text) or not is_right)
    ]
    if useful:
        return max(useful)[1]
    coming = goal[len(now) - (not goal.startswith(now)) :][:1]
    needs_symbol = is_right and not (coming.isalpha() or coming in " ")
    to_symbols = (label for label, choice in choices if needs_symbol and choice.name in ("more", "symbols"))
    return next(to_symbols, None) or next(label for label, choice in choices if choice.kind == "erase")
