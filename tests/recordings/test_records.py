import numpy as np
import pytest

from bci_server.core.errors import RecordingError
from bci_server.core.markers import Marker
from bci_server.recordings import read_recording
from tests.recordings.builders import NAMES, VALUES, bdf, edf, gdf


@pytest.mark.parametrize(("unit", "scale"), [("uV", 1), ("µV", 1), ("mV", 1000), ("", 1)])
def test_edf_gives_microvolts_and_counts_from_its_first_record(tmp_path, unit, scale):
    recording = read_recording(edf(tmp_path, unit=unit, starts=(0.25, 1.25, 2.25)))
    np.testing.assert_array_equal(recording.samples, VALUES * scale)
    assert recording.markers == (Marker(2.5, "Übung"),)
    assert recording.info.eeg_names == NAMES and not recording.info.unreferenced


def test_an_unknown_unit_is_reported(tmp_path):
    recording = read_recording(edf(tmp_path, unit="a.u."))
    assert recording.info.eeg_names == NAMES and "unit of voltage" in recording.warnings[0]


def test_an_interrupted_edf_has_a_gap_and_its_marker_stays_with_its_sample(tmp_path):
    recording = read_recording(edf(tmp_path, starts=(0, 1, 10)))
    assert recording.gaps == (200,)
    assert recording.times[250] == recording.markers[0].time == 10.5


@pytest.mark.parametrize(("stated", "is_truncated"), [(-1, False), (0, False), (99999999, True)])
def test_the_file_decides_how_many_records_there_are(tmp_path, stated, is_truncated):
    recording = read_recording(edf(tmp_path, stated=stated))
    assert (len(recording.times), bool(recording.warnings)) == (300, is_truncated)


def test_a_record_larger_than_the_file_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="truncated"):
        read_recording(edf(tmp_path, per_record=99999))


def test_biosemi_status_becomes_markers_whatever_the_extension(tmp_path):
    recording = read_recording(bdf(tmp_path).rename(tmp_path / "run.edf"))
    np.testing.assert_array_equal(recording.samples, VALUES)
    assert recording.markers == (Marker(0.5, "1"), Marker(2.0, "2"))
    assert recording.info.unreferenced


@pytest.mark.parametrize("version", ["1.25", "2.20", "2.51"])
def test_gdf(tmp_path, version):
    recording = read_recording(gdf(tmp_path, version))
    np.testing.assert_allclose(recording.samples, VALUES, atol=1e-4)
    assert (recording.info.sample_rate, recording.info.eeg_names) == (100, NAMES)
    assert recording.markers == (Marker(0.5, "769"), Marker(2.0, "770"))


def test_gdf_cut_in_its_events(tmp_path):
    path = gdf(tmp_path)
    path.write_bytes(path.read_bytes()[:-1])
    recording = read_recording(path)
    assert recording.markers == (Marker(0.5, "769"),) and "truncated" in recording.warnings[0]
