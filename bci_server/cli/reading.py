"""The options by which every command that reads recordings overrules what a file states."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

Overruling = dict[str, Any]  # arguments for `read_recording`

_OPTIONS = {
    "channel_names": (str, "O1,Oz,O2", "Names for the channels, in order. Those left over are no EEG."),
    "sample_rate": (float, "HZ", "The true sample rate."),
    "unit": (str, "V|mV|uV|nV", "The unit that the values are in."),
    "trigger_channel": (str, "NAME", "The channel with trigger codes, or none."),
    "markers": (str, "STREAM", "In an XDF: the only marker stream to read."),
    "marker_channel": (str, "NAME", "The channel of a marker stream, or column of BIDS events, with the codes."),
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these options. It gets those that were used in its argument `overruling`."""

    @wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := options.pop(name, None)) is not None}
        command(*arguments, overruling=given, **options)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "overruling"]
    for name, (kind, metavar, text) in _OPTIONS.items():
        option = typer.Option(
            f"--{name.replace('_', '-')}", metavar=metavar, help=text, rich_help_panel="If a file is wrong"
        )
        annotation: Any = Annotated[kind | None, option]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
