import numpy as np
import pytest

from bci_server.core.errors import RecordingError
from bci_server.core.markers import Marker
from bci_server.recordings import read_recording
from tests.recordings.builders import NAMES, VALUES, brainvision, edit


def assert_as_built(path):
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.samples, VALUES)
    assert (recording.info.sample_rate, recording.info.eeg_names) == (100, NAMES)
    assert recording.markers == (Marker(0.5, "Stimulus/S  1"),)
    return recording


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<i4", "<f4"])
def test_binary_layouts(tmp_path, orientation, dtype):
    assert_as_built(brainvision(tmp_path, orientation=orientation, dtype=dtype))


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_samples_as_text(tmp_path, orientation):
    header = edit(brainvision(tmp_path, orientation=orientation), "=BINARY", "=ASCII")
    edit(header, "[Binary Infos]", "[ASCII Infos]\nSkipLines=1\nSkipColumns=1")
    rows = VALUES if orientation == "MULTIPLEXED" else VALUES.T
    lines = ("x " + " ".join(f"{2 * value:.0f},0" for value in row) for row in rows)
    header.with_suffix(".eeg").write_text("title\n" + "\n".join(lines))
    assert_as_built(header)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_a_header_as_an_editor_saves_it(tmp_path, encoding):
    header = brainvision(tmp_path)
    text = header.read_text("utf-8").replace("0.5", "0,5").replace("0.0", "0,0").replace("=", " = ")
    text = "My notes\n\n" + text.replace("Common Infos", "common infos").replace("DataFile", "DATAFILE")
    header.write_bytes(text.replace("\n", " \r\n").encode(encoding))
    assert_as_built(header)


def test_a_renamed_triplet_opens_from_any_of_its_files(tmp_path):
    brainvision(tmp_path)
    for path in [part.rename(tmp_path / f"day 2{part.suffix.upper()}") for part in sorted(tmp_path.iterdir())]:
        assert assert_as_built(path).info.name == "day 2.VHDR"


def test_a_renamed_triplet_does_not_take_the_files_of_its_old_name(tmp_path):
    brainvision(tmp_path)
    for part in sorted(tmp_path.iterdir()):
        part.rename(part.with_stem("first"))
    brainvision(tmp_path, dtype="<f4", markers=())
    assert "seems renamed" in assert_as_built(tmp_path / "first.vhdr").warnings[0]


def test_a_header_may_choose_another_marker_file(tmp_path):
    header = edit(brainvision(tmp_path), "run.vmrk", "mended.vmrk")
    (tmp_path / "run.vmrk").rename(tmp_path / "mended.vmrk")
    (tmp_path / "run.vmrk").write_text("[Marker Infos]\n")
    assert_as_built(header)


@pytest.mark.parametrize("stated", ["../run.eeg", "..\\run.eeg", "{folder}/run.eeg"])
def test_no_path_leaves_the_folder(tmp_path, stated):
    (tmp_path / "inner").mkdir()
    header = edit(brainvision(tmp_path / "inner"), "run.eeg", stated.format(folder=tmp_path))
    header.with_suffix(".eeg").rename(tmp_path / "run.eeg")
    with pytest.raises(RecordingError, match=r"data file .* is not beside it"):
        read_recording(header)


def test_a_missing_marker_file_is_named(tmp_path):
    header = brainvision(tmp_path)
    header.with_suffix(".vmrk").unlink()
    with pytest.raises(RecordingError, match=r"marker file 'run\.vmrk'"):
        read_recording(header)


def test_segments_are_gaps_and_a_cut_marker_is_left_out(tmp_path):
    entries = ("New Segment,,1,1,0", "Comment,a\\1b,11,1,0", "New Segment,,101,1,0", "Stimulus,S  2,2")
    recording = read_recording(brainvision(tmp_path, markers=entries))
    assert (recording.gaps, recording.markers) == ((100,), (Marker(0.1, "Comment/a,b"),))
    assert "incomplete markers" in recording.warnings[0]


def test_a_truncated_vectorized_file_keeps_its_channels_apart(tmp_path):
    data = brainvision(tmp_path, orientation="VECTORIZED").with_suffix(".eeg")
    data.write_bytes(data.read_bytes()[:-120])
    np.testing.assert_array_equal(read_recording(data).samples, VALUES[:240])
    data.write_bytes(data.read_bytes()[:600])
    with pytest.raises(RecordingError, match="whole channels are lost"):
        read_recording(data)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Channels=3", "Channels=2000000000", "1 to 1024"),
        ("Channels=3", "Channels=4", "no Ch4"),
        ("Channels=3", "Channels=2", "lists more"),
        ("=10000.0", "=0", "sample rate"),
        ("INT_16", "INT_12", "BinaryFormat"),
    ],
)
def test_a_header_that_lies_is_refused(tmp_path, old, new, cause):
    with pytest.raises(RecordingError, match=cause):
        read_recording(edit(brainvision(tmp_path), old, new))
