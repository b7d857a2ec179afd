import numpy as np
import pytest

from bci_server.core.errors import RecordingError
from bci_server.recordings import read_recording
from bci_server.recordings.xdf_format import BOUNDARY
from tests.recordings.builders import VALUES, xdf, xdf_chunk, xdf_markers, xdf_stream

STAMPS = 50 + np.arange(300) / 100


def labelled(*names, more=""):
    return [f"<label>{name}</label><type>EEG</type>{more}" for name in names]


def marks(recording):
    return [(round(marker.time, 6), marker.text) for marker in recording.markers]


def test_omitted_stamps_and_clock_offsets(tmp_path):
    recording = read_recording(xdf(tmp_path))
    np.testing.assert_array_equal(recording.samples, VALUES)
    np.testing.assert_allclose(recording.times, STAMPS - 50, atol=1e-9)
    assert (recording.info.names, marks(recording)) == (("Ch1", "Ch2", "Ch3"), [(0.5, "left")])


def test_a_clock_reset_is_undone_by_the_offsets(tmp_path):
    stamps = np.r_[STAMPS[:120] + 900, STAMPS[120:] - 45]
    signal = xdf_stream(1, "amplifier", VALUES, stamps, offsets=[(949, -900), (951, -900), (6, 65), (8, 65)])
    recording = read_recording(xdf(tmp_path, signal, xdf_markers(["a", "b"], [50.5, 72.0])))
    assert recording.gaps == (120,)
    assert [marker.time for marker in recording.markers] == pytest.approx(recording.times[[50, 200]])


def test_biosemi(tmp_path):
    values = np.column_stack([np.repeat([-8192000, -8191999, -8192000], 100), np.tile(VALUES, 6)[:, :17]])
    channels = labelled("Trig1", *(f"A{pin}" for pin in range(1, 17)), "EX1")
    signal = xdf_stream(1, "BioSemi", values.astype("f4"), np.arange(300) / 512, rate=512, channels=channels)
    recording = read_recording(xdf(tmp_path, signal), montage="biosemi16")
    assert recording.info.unreferenced and "512 Hz" in recording.warnings[0]
    assert (recording.info.names[0], recording.info.channels[0].alias) == ("Fp1", "A1")
    assert (len(recording.info.eeg_names), recording.info.channels[-1].type) == (16, "aux")
    assert marks(recording) == [(round(100 / 512, 6), "1")]


@pytest.mark.parametrize(("dtype", "scale"), [("i2", 0.5), ("f4", 1)])
@pytest.mark.parametrize("has_stream", [True, False])
def test_brainamp(tmp_path, dtype, scale, has_stream):
    trigger = np.full(300, -1)
    trigger[[100, 110]] = 7, 0
    values = np.column_stack([VALUES, trigger, np.arange(300)]).astype(dtype)
    channels = labelled("C3", "Cz", "C4", "triggerStream", "MkIdx", more="<scaling_factor>0.5</scaling_factor>")
    streams = [xdf_stream(1, "BrainAmpSeries-Dev_1", values, STAMPS, channels=channels)]
    streams += [xdf_markers(["7"], [51.001], "BrainAmpSeries-Markers")] * has_stream
    recording = read_recording(xdf(tmp_path, *streams))
    np.testing.assert_array_equal(recording.samples, VALUES * scale)
    assert marks(recording) == [(1.001 if has_stream else 1.0, "7")]


@pytest.mark.parametrize("unit", ["volts", "0", ""])
def test_volts_become_microvolts(tmp_path, unit):
    channels = labelled("C3", "Cz", "C4", more=f"<unit>{unit}</unit>")
    recording = read_recording(xdf(tmp_path, xdf_stream(1, "amplifier", VALUES * 1e-7, STAMPS, channels=channels)))
    np.testing.assert_allclose(recording.samples, VALUES / 10, rtol=1e-5)
    assert bool(recording.warnings) == (not unit)


def test_the_eeg_is_chosen_and_numeric_markers_are_read(tmp_path):
    gaze = xdf_stream(1, "gaze", np.tile(VALUES, 2), STAMPS, kind="Gaze")
    codes = xdf_markers(np.array([[3.0]], "f4"), [51])
    recording = read_recording(xdf(tmp_path, gaze, xdf_stream(2, "amplifier", VALUES, STAMPS), codes))
    assert (recording.samples.shape, marks(recording)) == ((300, 3), [(1.0, "3")])
    with pytest.raises(RecordingError, match="'cues'"):
        read_recording(xdf(tmp_path, codes))


def test_reading_goes_on_after_a_chunk_that_lies(tmp_path):
    lie = xdf_chunk(3, 1, b"\x08" + (2**60).to_bytes(8, "little")) + b"\x01\x12\x05\0" + BOUNDARY
    streams = xdf_stream(1, "amplifier", VALUES, STAMPS), lie, xdf_markers(["left"], [51])
    recording = read_recording(xdf(tmp_path, *streams))
    assert marks(recording) == [(1.0, "left")] and "damaged" in recording.warnings[0]
