import numpy as np
import pytest

from bci_server.conventions.description import parse_description, read_layout
from bci_server.core.errors import ChannelMismatch, LimitExceeded, OptionError, StreamError
from bci_server.core.markers import marker_key

STATUS = -8_192_000
BIOSEMI = [
    "Trig1",
    *(f"{bank}{pin}" for bank in "AB" for pin in range(1, 33)),
    *(f"EX{pin}" for pin in range(1, 9)),
    *(f"AUX{pin}" for pin in range(1, 17)),
]


def layout(channels, name="EEG", form="float32", extra="", rate=500, count=None):
    entries = "".join(
        "<channel>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + "</channel>"
        for fields in ({"label": each} if isinstance(each, str) else each for each in channels)
    )
    description = parse_description(
        f"<info><name>{name}</name><channel_format>{form}</channel_format>"
        f"<desc><channels>{entries}</channels>{extra}</desc></info>"
    )
    return read_layout(description, count or len(channels), rate)


def test_biosemi_gives_its_cap_its_triggers_and_its_battery(name, connector, connect):
    amplifier = connector(name, BIOSEMI, 2048)
    reader = connect(name, montage="biosemi64", reference=("EX1", "EX2"))
    info = reader.source.info
    assert (reader.source.amplifier, info.unreferenced, info.reference) == ("biosemi", True, ("EX1", "EX2"))
    assert (len(info.channels), len(info.eeg_names), info.names[28], info.channels[28].alias) == (88, 64, "Oz", "A29")
    assert reader.source.notes == []

    samples = np.random.default_rng(0).normal(20_000, 10, (320, 89)).astype(np.float32)
    samples[:, 0] = STATUS
    samples[:10, 0] += 9  # held since before the connection
    samples[60:100, 0] = -8_191_999
    samples[100:130, 0] += 300
    samples[120:, 0] += 1 << 22
    stamps = np.concatenate([amplifier.push(part) for part in np.split(samples, 10)])
    reader.take(320)
    assert np.array_equal(reader.samples, samples[:, 1:])
    assert reader.samples.dtype == np.float32
    assert reader.texts == ["1", "300"]
    assert [marker.time for marker in reader.markers] == pytest.approx(stamps[[60, 100]], abs=1e-6)
    assert reader.noted("battery")


def test_biosemi_resampled_by_its_connector_is_warned_of(name, connector, connect):
    connector(f"BioSemi {name}", BIOSEMI[:33], 512)
    reader = connect(f"BioSemi {name}")
    assert reader.noted("corrupts the trigger")
    assert reader.noted("montage")


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"montage": "biosemi46"}, OptionError, "biosemi64"),
        ({"montage": "biosemi128"}, ChannelMismatch, "has 64 EEG channels"),
        ({"reference": ("M1",)}, ChannelMismatch, "The reference needs M1"),
        ({"marker_offset_ms": float("nan")}, OptionError, "marker offset"),
    ],
)
def test_bad_settings_are_refused(name, connector, connect, settings, error, words):
    connector(name, BIOSEMI, 2048)
    with pytest.raises(error, match=words):
        connect(name, **settings)


def test_too_many_channels_are_refused(name, connector, connect):
    connector(name, 1025, 100)
    with pytest.raises(LimitExceeded, match="1025 channels"):
        connect(name)


def test_brainamp_prefers_its_marker_stream_and_floats_are_not_scaled(name, connector, marker_connector, connect):
    channels = [{"label": "Cz", "unit": "microvolts", "scalingfactor": "0.1"}, "triggerStream"]
    amplifier = connector(f"BrainAmpSeries-{name}", channels)
    markers = marker_connector(f"{amplifier.name}-Markers")
    reader = connect(amplifier.name)
    stamps = amplifier.push(np.array([[50, -1], [50, 7], [50, -1], [50, 0], [50, -1]]))
    for text, stamp in (("7", stamps[1]), ("0", stamps[3]), ("8", stamps[4])):
        markers.mark(text, stamp)
    reader.take(5, markers=2)
    assert (reader.source.info.names, reader.source.marker_stream) == (("Cz",), markers.name)
    assert (reader.samples == 50).all()
    assert reader.texts == ["7", "8"]
    assert reader.noted("100 ms")


def test_old_brainamp_is_scaled_and_its_trigger_channel_serves_alone(name, connector, connect):
    channels = [{"label": "Cz", "unit": "microvolts", "scaling_factor": "0.5"}, "triggerStream"]
    amplifier = connector(f"BrainAmp {name}", channels, form="int16")
    reader = connect(amplifier.name)
    amplifier.push(np.array([[50, -1], [50, 7], [50, -1], [50, 0], [50, -1], [50, 7]]))
    reader.take(6)
    assert (reader.samples == 25).all()
    assert reader.texts == ["7", "7"]


def test_recorder_loses_its_counter_and_finds_its_markers(name, connector, marker_connector, connect):
    amplifier = connector(f"BrainVision RDA {name}", ["Cz", "Pz", "MkIdx"])
    markers = marker_connector(f"{amplifier.name} Markers")
    reader = connect(amplifier.name)
    markers.mark("mk7=S  1", amplifier.push(np.array([[1, 2, 0], [1, 2, 7]]))[1])
    reader.take(2, markers=1)
    assert (reader.source.amplifier, reader.source.info.names) == ("recorder", ("Cz", "Pz"))
    assert list(map(marker_key, reader.texts)) == ["1"]


@pytest.mark.parametrize(("scale", "unit"), [(1.0, "for microvolts"), (1e-6, "for volts")])
def test_a_stream_without_metadata_gets_names_and_a_guessed_unit(name, connector, connect, scale, unit):
    amplifier, microvolts = connector(name, 8, 250), np.random.default_rng(0).normal(500, 10, (50, 8))
    reader = connect(name)
    amplifier.push(microvolts * scale)
    reader.take(50)
    assert reader.source.info.eeg_names == tuple(f"Ch{number}" for number in range(1, 9))
    assert reader.samples[1:] == pytest.approx(microvolts[1:], rel=1e-5)
    assert reader.noted(unit)


def test_units_and_spellings(name, connector, connect):
    units = {"FC5": "microvolts", "Fc3.": "uV", "EEG Fc1-REF": "µV", "T3": "volts", "T4": "mV", "T5": "0"}
    amplifier = connector(name, [{"label": label, "unit": unit} for label, unit in units.items()], form="double64")
    reader = connect(name)
    amplifier.push(np.array([[20, 20, 20, 20e-6, 20e-3, 20e-6]]))
    reader.take(1)
    assert reader.samples == pytest.approx(20)
    assert reader.source.info.bind(["T7", "FC1", "FC3", "P7"], "The model") == [3, 2, 1, 5]


def test_the_usual_names_tell_the_amplifier():
    names = ["BioSemi", "BrainAmpSeries-Dev1", "BrainVision RDA", "Muse"]
    assert [layout(["Cz"], name).amplifier for name in names] == ["biosemi", "brainamp", "recorder", None]


def test_types_come_from_the_description_or_the_name():
    channels = ["Cz", "HEOG", {"label": "x", "type": "EMG"}, {"label": "y", "type": "Accel"}, "Right AUX", "STI 014"]
    found = layout(channels)
    assert [channel.type for channel in found.info.channels] == ["eeg", "eog", "emg", "aux", "aux"]
    assert list(found.triggers) == [5]


def test_flawed_descriptions_give_usable_names():
    assert layout(["Cz", "Cz", "", "P&#01;z"]).info.names == ("Cz", "Cz-2", "Ch3", "Pz")
    short = layout(["Cz"], count=2)
    assert short.info.names == ("Ch1", "Ch2")
    assert "describes 1 channels but sends 2" in short.notes[0]
    with pytest.raises(StreamError, match="no signal"):
        layout(["Status"])


def test_a_scaling_factor_may_be_given_once_for_all_channels():
    settings = "<amplifier><settings><scaling_factor>0.1</scaling_factor></settings></amplifier>"
    assert layout(["Cz", "Pz"], form="int16", extra=settings).scales == [0.1, 0.1]
    assert "no scaling factor" in layout(["Cz"], form="int16").notes[0]


@pytest.mark.parametrize(("channels", "rate"), [(353, 2048), (128, 5000), (64, 16384)])
def test_large_streams_arrive_whole(name, connector, connect, channels, rate):
    amplifier = connector(name, [f"E{number}" for number in range(channels)], rate)
    reader = connect(name)
    samples = np.random.default_rng(0).normal(0, 10, (3 * rate, channels)).astype(np.float32)
    stamps = np.concatenate([amplifier.push(part) for part in np.array_split(samples, 200)])
    reader.take(len(samples))
    assert np.array_equal(reader.samples, samples)
    assert np.abs(reader.times - stamps).max() < 0.01 / rate
    assert reader.gaps == []
