"""Decoders by name: the built-in ones, and those that other packages add by entry point."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name

from bci_server.core.errors import OptionError, suggestion
from bci_server.core.paradigm import Kind
from bci_server.decoders.base import Decoder
from bci_server.decoders.options import check_options, options_of
from bci_server.decoders.task import Task

ENTRY_POINT_GROUP = "bci_server.decoders"
KINDS: tuple[Kind, ...] = ("ssvep", "imagery")

_BUILTIN: dict[Kind, dict[str, str]] = {
    "ssvep": {
        "auto": "auto:SsvepAuto",
        "lcmv": "lcmv:Lcmv",
        "lcmv-cc": "lcmv:LcmvCc",
        "lcmv-glc": "lcmv:LcmvGlc",
        "lcmv-mcc": "lcmv:LcmvMcc",
        "lcmv-mglc": "lcmv:LcmvMglc",
        "lcmv-ar": "lcmv_ar:LcmvAr",
        "fbcca": "fbcca:Fbcca",
        "ecca": "ecca:Ecca",
        "etrca": "etrca:Etrca",
        "tdca": "tdca:Tdca",
        "fusion": "fusion:Fusion",
    },
    "imagery": {
        "auto": "auto:ImageryAuto",
        "csp": "csp:Csp",
        "rcsp": "csp:Rcsp",
        "trcsp": "csp:Trcsp",
        "seg-csp": "seg_csp:SegCsp",
        "tsm": "tsm:Tsm",
        "kg-pca": "kron:KgPca",
        "kg-de": "kron:KgDe",
        "src": "src:Src",
        "dpl": "dpl:Dpl",
        "mi-select": "mi_select:MiSelect",
    },
}

# Parts of other decoders, which a model file names but a user does not choose.
_UNLISTED = {"rereferenced": "bci_server.decoders.imagery.selection:Rereferenced"}


@cache
def _plugins() -> dict[str, type[Decoder]]:
    found: dict[str, type[Decoder]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin = entry.load()
            found[plugin.name] = plugin
        except Exception as error:
            raise OptionError(
                f"The decoder plug-in '{entry.value}' fails to load: {error}. Mend or uninstall its package."
            ) from error
    return found


def decoder_names(kind: Kind) -> list[str]:
    return list(dict.fromkeys([*_BUILTIN[kind], *(name for name, each in _plugins().items() if each.kind == kind)]))


def decoder_class(name: str, kind: Kind) -> type[Decoder]:
    if name in _UNLISTED:
        return resolve_name(_UNLISTED[name])
    if name in _BUILTIN[kind]:
        return resolve_name(f"bci_server.decoders.{kind}.{_BUILTIN[kind][name]}")
    names = decoder_names(kind)
    if name in names:
        return _plugins()[name]
    if any(name in decoder_names(other) for other in KINDS):
        raise OptionError(f"The decoder '{name}' is not for {kind} paradigms. Choose from: {', '.join(names)}.")
    raise OptionError(f"There is no {kind} decoder '{name:.60}'. {suggestion(name, names)}")


def create_decoder(name: str, task: Task, options: Mapping[str, object] | None = None) -> Decoder:
    chosen = decoder_class(name, task.paradigm.kind)
    chosen.check(task.paradigm)
    return chosen(task, **check_options(options_of(chosen), options or {}, f"The decoder '{name}'"))
