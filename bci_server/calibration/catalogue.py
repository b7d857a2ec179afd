"""The decoders as users see them, each with all the options that training takes for it."""

from typing import Any

from bci_server.calibration.recipe import common_options
from bci_server.core.paradigm import Kind
from bci_server.decoders.options import options_of
from bci_server.decoders.registry import KINDS, decoder_class, decoder_names


def describe_all_decoders() -> list[dict[str, Any]]:
    """Name, kind, summary and options of each. `auto` serves both kinds, so its options name theirs."""
    auto: dict[str, Any] = {}
    for kind in KINDS:
        for name, option in _options("auto", kind).items():
            auto[name] = option | {"kind": "any" if name in auto else kind}
    summary = "The best decoder or blend for this person and paradigm, by cross-validation."
    return [{"name": "auto", "kind": "any", "summary": summary, "options": auto}] + [
        {"name": name, "kind": kind, "summary": decoder_class(name, kind).summary, "options": _options(name, kind)}
        for kind in KINDS
        for name in decoder_names(kind)
        if name != "auto"
    ]


def _options(decoder: str, kind: Kind) -> dict[str, dict[str, Any]]:
    options = options_of(decoder_class(decoder, kind)) | common_options(kind)
    return {name: option.describe() for name, option in options.items()}
