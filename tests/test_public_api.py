"""What a release has promised stays. After adding to it, record that with `python -m tests.test_public_api`."""

import inspect
from importlib import import_module
from pathlib import Path

import pytest
import typer

import bci_server
from bci_server import client
from bci_server.calibration.catalogue import describe_all_decoders
from bci_server.calibration.evaluation import evaluate
from bci_server.cli import app
from bci_server.core.builtin_paradigms import BUILTIN
from bci_server.core.paradigms import builtin_paradigm
from bci_server.runtime.settings import Settings, StartupHeadset
from bci_server.simulation.offline import simulate_recording
from bci_server.storage.model_file import load_model

RECORD = Path(__file__).with_name("public_api.txt")
MODELS = Path(__file__).parents[1] / "models"
PYTHON = {
    "": [name for name in bci_server.__all__ if name not in ("Model", "Recording")],  # their insides may change
    "client": client.__all__,
    "calibration.evaluation": ["evaluate", "Evaluation", "TrialResult", "PredictionResult"],
    "calibration.report": ["render_report"],
    "calibration.training": ["train"],
    "core.channels": ["Channel"],
    "core.events": ["Decision", "Prediction"],
    "core.markers": ["Marker"],
    "core.paradigm": ["Paradigm", "TaskClass"],
    "core.paradigms": ["load_paradigm"],
    "core.signal": ["Chunk", "Recording", "SignalInfo"],
    "decoders.base": ["Decoder", "Scorer"],
    "decoders.options": ["option"],
    "decoders.registry": ["create_decoder"],
    "decoders.task": ["Task", "Validation"],
    "dsp.filters": ["Band"],
    "pipeline.pipeline": ["Pipeline"],
    "recordings": ["read_recording"],
    "simulation.offline": ["simulate_recording"],
    "storage.model_file": ["load_model", "save_model"],
}


def callable_promises(name, function):
    yield f"python {name}"
    for place, each in enumerate(inspect.signature(function).parameters.values() if callable(function) else ()):
        where = "keyword" if each.kind is each.KEYWORD_ONLY else place
        yield f"python {name} {where} {each.name}{'' if each.default is each.empty else '='}"


def python_promises():
    for module, names in PYTHON.items():
        for name in names:
            thing = getattr(import_module(f"bci_server.{module}".rstrip(".")), name)
            name = f"{module}.{name}".lstrip(".")
            yield from callable_promises(name, thing.__init__ if inspect.isclass(thing) else thing)
            for method, function in inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else ():
                if not method.startswith("_") and function.__module__.startswith("bci_server"):
                    yield from callable_promises(f"{name}.{method}", function)


def promises(openapi):
    yield from python_promises()
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from (f"setting {name}" for name in (*Settings.model_fields, *StartupHeadset.model_fields))
    for decoder in describe_all_decoders():
        yield f"decoder {decoder['name']}"
        yield from (f"option {decoder['name']} {option}" for option in decoder["options"])
    for name in BUILTIN:
        yield f"paradigm {name} {' '.join(builtin_paradigm(name).labels)}"
    for path, methods in openapi["paths"].items():
        yield from (f"route {method} {path} {min(each['responses'])}" for method, each in methods.items())
    for name, schema in openapi["components"]["schemas"].items():
        yield from (f"field {name} {field}" for field in schema.get("properties", ()))


def test_every_recorded_promise_still_holds(server):
    assert set(RECORD.read_text().splitlines()) <= set(promises(server.get("/openapi.json")))


@pytest.mark.parametrize("path", sorted(MODELS.rglob("*.bci")), ids=lambda path: path.name)
def test_the_example_models_open_and_decode_the_simulated_person(path):
    model = load_model(path)
    trials = 1 if len(model.paradigm.classes) > 10 else 5
    fresh = simulate_recording(
        model.paradigm, trials_per_class=trials, amplifier="biosemi", channels=64, sample_rate=256, seed=9
    )
    assert evaluate(model, [fresh]).accuracy >= 0.75


if __name__ == "__main__":
    import tempfile

    from tests.support.server import Server

    with tempfile.TemporaryDirectory() as scratch, Server(Path(scratch)) as running:
        earlier = RECORD.read_text().splitlines() if RECORD.exists() else []
        RECORD.write_text("\n".join(sorted({*earlier, *promises(running.get("/openapi.json"))})) + "\n")
