"""What to train: checked before any signal is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bci_server.core.errors import OptionError, suggestion
from bci_server.core.paradigm import Kind, Paradigm
from bci_server.decoders.imagery.selection.selecting import SelectionOptions
from bci_server.decoders.options import Option, check_options, options_of
from bci_server.decoders.registry import decoder_class, decoder_names
from bci_server.fitting.intent import IntentOptions
from bci_server.fitting.stopping import StoppingOptions

_SHORTEST_WINDOW_SECONDS = 0.1


@dataclass(frozen=True)
class Recipe:
    decoder: str
    window_seconds: float
    decoder_options: dict[str, Any]
    stopping: StoppingOptions
    intent: IntentOptions
    selection: SelectionOptions


def common_options(kind: Kind) -> dict[str, Option]:
    """Those that every decoder of a kind takes."""
    selection = options_of(SelectionOptions) if kind == "imagery" else {}
    return options_of(StoppingOptions) | options_of(IntentOptions) | selection


def make_recipe(
    paradigm: Paradigm,
    decoder: str = "auto",
    window_seconds: float | None = None,
    options: Mapping[str, object] | None = None,
) -> Recipe:
    chosen = decoder_class(decoder, paradigm.kind)
    if decoder not in (names := decoder_names(paradigm.kind)):
        raise OptionError(f"'{decoder}' is only a part of other decoders. {suggestion(decoder, names)}")
    chosen.check(paradigm)
    span = round(paradigm.span_seconds, 9)
    window = span if window_seconds is None else window_seconds
    if not _SHORTEST_WINDOW_SECONDS <= window <= span + 1e-6:
        raise OptionError(
            f"The window is {window:g} s, and the paradigm's task lasts {span:g} s. "
            f"Give {_SHORTEST_WINDOW_SECONDS:g} to {span:g} s, or lengthen task_seconds."
        )
    known = options_of(chosen) | common_options(paradigm.kind)
    if refused := [name for name in options or {} if name in options_of(SelectionOptions) and name not in known]:
        raise OptionError(
            f"The option {refused[0]} is for imagery. For SSVEP, list the electrodes in the paradigm's channels."
        )
    values = check_options(known, options or {}, f"The decoder '{decoder}'")

    def those_of(owner: type) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in options_of(owner)}

    stopping, intent = StoppingOptions(**those_of(StoppingOptions)), IntentOptions(**those_of(IntentOptions))
    selection = SelectionOptions(**those_of(SelectionOptions))
    if selection.select_by != SelectionOptions.select_by and not selection.select:
        raise OptionError("The option select_by does nothing alone. Also give select, the number of electrodes.")
    return Recipe(decoder, window, those_of(chosen), stopping, intent, selection)
