"""Trains the example models on the simulated person: `make models`."""

from pathlib import Path

from bci_server.calibration.training import train
from bci_server.core.paradigms import builtin_paradigm
from bci_server.simulation.examples import EXAMPLES
from bci_server.simulation.offline import simulate_recording
from bci_server.storage.model_file import save_model

for name, example in EXAMPLES.items():
    paradigm = builtin_paradigm(name)
    recording = simulate_recording(
        paradigm, trials_per_class=example.trials_per_class, amplifier="biosemi", channels=64, sample_rate=512
    )
    model = train(
        [recording], paradigm, example.decoder, example.window_seconds, example.options, user="simulated person"
    )
    save_model(model, Path(__file__).with_name(f"{name}.bci"))
    print(f"{name}: {model.details['scores']['accuracy']:.0%} cross-validated, in simulation")
