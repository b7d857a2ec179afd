"""What amplifiers, electrodes and clocks really do."""

from dataclasses import replace

import numpy as np
import pytest

from bci_server.calibration.evaluation import evaluate, run
from bci_server.calibration.training import train
from bci_server.core.channels import Channel
from bci_server.core.errors import ChannelMismatch, ModelError
from bci_server.core.events import Decision, Prediction
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk
from bci_server.pipeline.pipeline import Pipeline
from bci_server.simulation.offline import simulate_recording
from tests.support.signals import PARADIGMS, model, recording


def decisions(events):
    return [event for event in events if isinstance(event, Decision)]


@pytest.mark.parametrize("rate", [128.0, 256.0, 2048.0, 5000.0])
def test_a_model_runs_at_another_rate_with_its_channels_reordered_and_respelt(rate):
    source = recording("ssvep", 2, seed=1, sample_rate=rate)
    channels = tuple(Channel(f"EEG {channel.name.upper()}-REF") for channel in source.info.channels[::-1])
    other = replace(source, info=replace(source.info, channels=channels), samples=source.samples[:, ::-1])
    assert evaluate(model("ssvep"), [other]).accuracy == 1


def test_missing_channels_are_named_with_the_remedy():
    info = replace(recording("ssvep").info, name="BioSemi", channels=tuple(Channel(f"A{n}") for n in range(1, 33)))
    with pytest.raises(ChannelMismatch, match=r"needs .*O1.*'BioSemi' has A1.*biosemi64"):
        Pipeline(model("ssvep"), info)


def test_a_phase_locked_model_says_that_it_cannot_run_continuously():
    with pytest.raises(ModelError, match="phase-locked"):
        Pipeline(model("ssvep"), recording("ssvep").info, "continuous")


@pytest.mark.parametrize("name", ["drive", "imagery"])
@pytest.mark.parametrize(("value", "why"), [(np.nan, "not numbers"), (0.0, "flat"), (187_500.0, "railed")])
def test_a_bad_stretch_on_most_channels_is_unusable_and_the_filters_recover(name, value, why):
    source = recording(name, 2, seed=1)
    samples = source.samples.copy()
    channel = model(name).decoder.task.channels[0]
    most = [source.info.names.index(each) for each in model(name).decoder.task.channels[:-2]]
    samples[np.ix_((source.times >= 6) & (source.times < 9), most)] = value
    events = run(model(name), replace(source, samples=samples), "continuous")
    during = [event for event in events if 6.2 < event.time < 10]
    assert during
    assert all(isinstance(event, Prediction) and event.label is event.intent is None for event in during)
    assert f"channel {channel} " in during[10].unusable
    assert why in during[10].unusable
    clean = run(model(name), source, "continuous")
    late = [[e.label for e in each if e.time > 13 and isinstance(e, Prediction)] for each in (events, clean)]
    assert np.mean(np.equal(*late)) > 0.9


@pytest.mark.parametrize("lateness", [-2.0, 1.0, 3.0])
def test_a_marker_may_come_before_or_after_its_samples(lateness):
    source = recording("ssvep", 2, seed=1)
    pipeline, markers, events = Pipeline(model("ssvep"), source.info), list(source.markers), []
    for chunk in source.chunks(25):
        events += pipeline.feed(chunk)
        while markers and markers[0].time + lateness <= chunk.times[-1]:
            events += pipeline.mark(markers.pop(0))
    wanted = decisions(run(model("ssvep"), source))
    assert [(each.time, each.label) for each in decisions(events)] == [(each.time, each.label) for each in wanted]


def test_a_clock_that_jumps_back_voids_the_trial_in_hand_and_no_other():
    source = recording("ssvep", 2, seed=1)
    pipeline, cut = Pipeline(model("ssvep"), source.info), int((source.markers[2].time + 0.5) * 250)
    events = [event for marker in source.markers[:3] for event in pipeline.mark(marker)]
    events += pipeline.feed(Chunk(source.samples[:cut], source.times[:cut]))
    events += pipeline.feed(Chunk(source.samples[cut : cut + 9], source.times[cut : cut + 9] - 100, follows_gap=True))
    events += [event for marker in source.markers[3:] for event in pipeline.mark(Marker(marker.time - 100, "trial"))]
    events += pipeline.feed(Chunk(source.samples[cut + 9 :], source.times[cut + 9 :] - 100))
    wanted = [each.label for each in decisions(run(model("ssvep"), source))]
    assert [each.label for each in decisions(events)] == [*wanted[:2], None, *wanted[3:]]


def test_a_trial_across_lost_samples_has_no_label():
    source = recording("ssvep", 1, seed=1)
    cut = int((source.markers[1].time + 0.5) * 250)
    kept = np.r_[:cut, cut + 20 : len(source.times)]
    broken = replace(source, samples=source.samples[kept], times=source.times[kept], gaps=(cut,))
    trials = evaluate(model("ssvep"), [broken]).trials
    assert [trial.label == trial.truth for trial in trials] == [True, False, True, True]
    assert trials[1].label is None
    assert "lost" in trials[1].reason


@pytest.mark.parametrize("error", [0.99, 1.01])
def test_the_phase_does_not_drift_when_the_true_rate_is_a_percent_off(error):
    long = replace(PARADIGMS["ssvep"], task_seconds=(0.14, 3.14))

    trained = train([simulate_recording(long, trials_per_class=4, channels=16, sample_rate=250)], long, "lcmv-ar")
    source = simulate_recording(long, trials_per_class=3, channels=16, sample_rate=250 * error, seed=1)
    trials = evaluate(trained, [replace(source, info=replace(source.info, sample_rate=250.0))]).trials
    assert all(trial.label == trial.truth and trial.confidence > 0.8 for trial in trials[1:])


def test_a_withdrawn_trial_is_neither_decoded_nor_learned():
    source = recording("ssvep")
    withdrawn = replace(source, markers=(*source.markers, Marker(source.markers[0].time, "void-trial")))
    assert decisions(run(model("ssvep"), withdrawn))[0].reason == "the trial was withdrawn"
    assert sum(train([withdrawn], PARADIGMS["ssvep"], "lcmv-cc").details["trials"].values()) == len(source.markers) - 1


def test_after_a_backlog_only_the_newest_windows_are_decoded():
    source = recording("drive", 1, seed=1)
    pipeline = Pipeline(model("drive"), source.info, "continuous")
    events = pipeline.feed(Chunk(source.samples, source.times), stale_before=source.times[-1] - 0.5)
    predictions = [event for event in events if isinstance(event, Prediction)]
    everything = [event for event in run(model("drive"), source, "continuous") if isinstance(event, Prediction)]
    assert len(predictions) <= 6
    assert pipeline.skipped + len(predictions) == len(everything)


def test_a_biosemi_with_three_electrodes_plugged_in_is_not_averaged_over_them():
    paradigm = replace(PARADIGMS["ssvep"], channels=("Oz",))

    def three(seed):
        source = simulate_recording(paradigm, trials_per_class=6, amplifier="biosemi", sample_rate=256, seed=seed)
        occipital = source.samples[:, [source.info.names.index("Oz")]]
        plugged = np.isin(source.info.names, ("O1", "Oz", "O2"))
        return replace(source, samples=np.where(plugged, occipital, 259_000.0))

    assert evaluate(train([three(0)], paradigm, "lcmv-ar"), [three(1)]).accuracy > 0.5
