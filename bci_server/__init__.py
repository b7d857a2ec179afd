"""A real-time brain-computer interface server, and its decoders as a library.

    import bci_server as bci

    model = bci.train(["run1.vhdr", "run2.vhdr"], "paradigm.toml")
    print(bci.evaluate(model, "run3.vhdr", mode="early").accuracy)

Each name is imported when it is first used, so importing the package loads no scientific library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bci_server.calibration.report import render_report as render_report
    from bci_server.client import Client as Client
    from bci_server.core.errors import BciError as BciError
    from bci_server.core.paradigms import load_paradigm as load_paradigm
    from bci_server.core.signal import Recording as Recording
    from bci_server.library.classifier import Classifier as Classifier
    from bci_server.library.functions import compare as compare
    from bci_server.library.functions import evaluate as evaluate
    from bci_server.library.functions import load_model as load_model
    from bci_server.library.functions import save_model as save_model
    from bci_server.library.functions import train as train
    from bci_server.library.sources import read_recording as read_recording
    from bci_server.pipeline.model import Model as Model
    from bci_server.simulation.offline import simulate_recording as simulate_recording
    from bci_server.speller import Speller as Speller

_HOMES = {
    "read_recording": "library.sources",
    "train": "library.functions",
    "evaluate": "library.functions",
    "compare": "library.functions",
    "save_model": "library.functions",
    "load_model": "library.functions",
    "render_report": "calibration.report",
    "load_paradigm": "core.paradigms",
    "simulate_recording": "simulation.offline",
    "Recording": "core.signal",
    "Model": "pipeline.model",
    "Classifier": "library.classifier",
    "Client": "client",
    "Speller": "speller",
    "BciError": "core.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    globals()[name] = found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
