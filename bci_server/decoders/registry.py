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
        "lcmv": "beamformer.lcmv:Lcmv",
        "lcmv-cc": "beamformer.lcmv:LcmvCc",
        "lcmv-glc": "beamformer.lcmv:LcmvGlc",
        "lcmv-mcc": "beamformer.lcmv:LcmvMcc",
        "lcmv-mglc": "beamformer.lcmv:LcmvMglc",
        "lcmv-ar": "matched.lcmv_ar:LcmvAr",
        "fbcca": "correlation.fbcca:Fbcca",
        "ecca": "correlation.ecca:Ecca",
        "etrca": "correlation.etrca:Etrca",
        "tdca": "correlation.tdca:Tdca",
        "fusion": "fusion.decoder:Fusion",
    },
    "imagery": {
        "auto": "auto:ImageryAuto",
        "csp": "csp.csp:Csp",
        "rcsp": "csp.csp:Rcsp",
        "trcsp": "csp.csp:Trcsp",
        "seg-csp": "csp.seg_csp:SegCsp",
        "tsm": "riemann.tsm:Tsm",
        "kg-pca": "graph.kron:KgPca",
        "kg-de": "graph.kron:KgDe",
        "src": "sparse.src:Src",
        "dpl": "sparse.dpl:Dpl",
        "mi-select": "selection.mi_select:MiSelect",
    },
}

# Parts of other decoders, which a model file names but a user does not choose.
_UNLISTED = {
    "blank": "bci_server.decoders.ssvep.blank:Blank",
    "rereferenced": "bci_server.decoders.imagery.selection.selecting:Rereferenced",
}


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
