import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bci_server.calibration.evaluation import evaluate
from bci_server.calibration.training import train
from bci_server.core.errors import CalibrationError
from bci_server.core.paradigms import load_paradigm
from bci_server.decoders.ssvep.fusion.decoder import Fusion
from bci_server.decoders.ssvep.fusion.evidence import stretch_evidence, waves
from bci_server.decoders.ssvep.fusion.fit import harmonic_filters
from bci_server.decoders.task import Task
from bci_server.recordings import read_recording
from tests.support import signals

RATE, LEAD, WINDOW = 250.0, 6, 500


def flicker(frequency, samples, seed, channels=4, amplitude=0.35, source=0):
    """(channels, lead + samples) of white noise, with two harmonics at a random phase in one channel."""
    random = np.random.default_rng(seed)
    signal = random.standard_normal((channels, LEAD + samples))
    if frequency:
        angle = 2 * np.pi * (frequency * np.arange(LEAD + samples) / RATE + random.random())
        signal[source] += amplitude * (np.sin(angle) + np.sin(2 * angle))
    return signal


def examples(hertz, count, seed, samples=750, **settings):
    labels = np.arange(count * len(hertz)) % len(hertz)
    return np.array([flicker(hertz[k], samples, [seed, i], **settings) for i, k in enumerate(labels)]), labels


def fitted(hertz=(13, 17, None), shown=None, channels=4, amplitude=0.35, **options):
    classes = [{"label": f"c{k}"} | ({"frequency": hz} if hz else {"idle": True}) for k, hz in enumerate(hertz)]
    paradigm = load_paradigm({"kind": "ssvep", "task_seconds": [0, 3], "classes": classes})
    task = Task(paradigm, RATE, tuple(f"Ch{n}" for n in range(channels)), WINDOW / RATE)
    return Fusion(task, **options).fit(*examples(shown or hertz, 6, 0, channels=channels, amplitude=amplitude))


def run(decoder, signal, hop=125):
    scorer, rows = decoder.scorer(), []
    for start in range(0, signal.shape[1] - LEAD - WINDOW + 1, hop):
        scorer.catch_up()
        rows.append(scorer.score(signal[None, :, start : start + LEAD + WINDOW], start))
    return np.array(rows)


def test_the_evidence_is_the_gaussian_likelihood_ratio():
    random = np.random.default_rng(0)
    root, pattern = random.standard_normal((3, 3, 2)) @ [1, 1j], random.standard_normal((3, 2)) @ [1, 1j]
    noise, excess = root @ root.conj().T + np.eye(3), np.outer(pattern, pattern.conj())
    filters, ratios = harmonic_filters(noise, excess, excess, 10.0)
    mixing = np.linalg.inv(filters)
    response = mixing * ratios @ mixing.conj().T
    assert np.allclose(response, excess, atol=0.11)

    signal, table = random.standard_normal((3, 101)), waves(np.array([13.0]), 101, RATE)
    found = signal @ table[:, 0] / np.sqrt(101)

    def log_density(covariance):
        real = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]]) / 2
        return multivariate_normal(cov=real).logpdf(np.concatenate([found.real, found.imag]))

    evidence = stretch_evidence(signal[None], table, filters[None, None], ratios[None, None] / 101)
    assert evidence[0, 0, 0] == pytest.approx(log_density(noise + response) - log_density(noise))


@pytest.mark.parametrize("hertz", [(13, 17, None), (None, 20, 10), (30, 20), (2, 70, 95), (10, 10.5, 11, 11.5)])
def test_it_tells_targets_apart_at_any_phase(hertz):
    assert fitted(hertz).score(*examples(hertz, 10, 1)) >= 0.9


def test_many_unnamed_channels_are_reduced():
    decoder = fitted(channels=40, amplitude=0.6)
    assert decoder.filters_.shape[-1] == 16
    assert decoder.score(*examples((13, 17, None), 8, 1, channels=40, amplitude=0.6)) >= 0.9
    assert np.argmax(decoder.findings()["spatial_patterns"]["response"]) == 0


def test_it_finds_a_flicker_that_is_off_its_stated_frequency():
    found = fitted(shown=(13, 17.1, None)).findings()["chosen"]["frequencies"]
    assert found == pytest.approx({"c0": 13, "c1": 17.1}, abs=0.02)


def test_a_loud_channel_or_a_burst_is_no_command():
    windows, _ = examples((None,), 20, 1)
    windows[:10, 0] *= 10
    windows[10:, :, 200:260] *= 30
    scores = fitted().decision_function(windows)
    assert (scores[:, :2].max(axis=1) - scores[:, 2]).max() < 2


def test_a_strong_response_is_let_go_within_half_a_window():
    decoder = fitted(amplitude=1.0)
    stopped = np.hstack([flicker(13, WINDOW // 2, 1, amplitude=1.0), flicker(None, WINDOW // 2 - LEAD, 2)])
    assert decoder.predict([flicker(13, WINDOW, 1, amplitude=1.0), stopped]).tolist() == [0, 2]


def test_it_follows_a_response_that_has_moved_and_leaves_the_model_alone():
    decoder = fitted(amplitude=0.25)
    moved = flicker(13, 60 * 250, 1, amplitude=0.35, source=1)
    moved[0] = flicker(13, 60 * 250, 2, amplitude=0.12)[0]
    fixed, adapting = run(fitted(amplitude=0.25, adapt=False), moved), run(decoder, moved)
    assert np.allclose(adapting[0], fixed[0])
    assert adapting[-40:, 0].mean() > fixed[-40:, 0].mean() + 3
    assert np.array_equal(run(decoder, moved[:, :2000]), adapting[:12])


def test_a_long_rest_teaches_it_no_command_and_costs_it_none():
    signal = np.hstack([flicker(None, 600 * 250, 1), flicker(17, 1000, 2)])
    scores = run(fitted(), signal, hop=250)
    assert scores[:598, :2].max() < 5
    assert scores[-1, 1] > 5


def test_targets_that_differ_by_phase_alone_are_refused():
    with pytest.raises(CalibrationError, match="phase alone"):
        Fusion.check(load_paradigm("ssvep-4"))


def test_it_drives_in_every_mode():
    paradigm, later = signals.PARADIGMS["drive"], signals.recording("drive", 3, seed=1)
    model = signals.model("drive")
    assert isinstance(model.decoder, Fusion)
    assert evaluate(model, [later], "fixed").accuracy >= 0.8
    assert evaluate(model, [later], "early").accuracy >= 0.7
    predictions = evaluate(model, [later], "continuous").predictions
    for marker in later.markers:
        cued = paradigm.classes[paradigm.class_of(marker.text)]
        intents = {p.intent for p in predictions if 1 < p.time - marker.time < 2.5} - {None}
        assert intents == (set() if cued.idle else {cued.label})


def test_it_decodes_a_real_headband(data_dir):
    paradigm = load_paradigm(data_dir / "muse/paradigm.toml")
    model = train([read_recording(data_dir / "muse/run1.csv")], paradigm, "fusion")
    assert evaluate(model, [read_recording(data_dir / "muse/run2.csv")]).accuracy > 0.85
