import struct

import numpy as np
import pytest

from bci_server.core.errors import RecordingError
from bci_server.core.markers import Marker
from bci_server.recordings import main_files, read_recording
from tests.recordings.builders import VALUES, fif


@pytest.mark.parametrize("name", ["run_raw.fif", "run_raw.fif.gz"])
def test_types_annotations_and_triggers(tmp_path, name):
    recording = read_recording(fif(tmp_path, name))
    np.testing.assert_allclose(recording.samples, VALUES, rtol=1e-6)
    assert [channel.type for channel in recording.info.channels] == ["eeg", "eeg", "eog"]
    assert recording.markers == (Marker(0.51, "left"), Marker(1.0, "5"))


@pytest.fixture
def split(tmp_path):
    return fif(tmp_path, repeats=20, split_size=2**20 + 60_000)


def test_a_split_recording_is_read_as_one(tmp_path, split):
    assert main_files(sorted(tmp_path.iterdir())) == [split]
    assert len(read_recording(split).times) == 6000
    (tmp_path / "run_raw-1.fif").unlink()
    recording = read_recording(split)
    assert len(recording.times) < 6000 and "run_raw-1.fif" in recording.warnings[0]


def test_a_split_recording_cannot_go_on_outside_its_folder(tmp_path, split):
    (tmp_path / "run_raw-1.fif").rename(tmp_path / "_raw-1.fif")
    (tmp_path / "inner").mkdir()
    moved = tmp_path / "inner" / split.name
    moved.write_bytes(split.read_bytes().replace(b"run_raw-1.fif", b"../_raw-1.fif"))
    with pytest.raises(RecordingError, match="outside its folder"):
        read_recording(moved)


def test_a_truncated_archive_gives_what_it_holds(tmp_path):
    path = fif(tmp_path, "run_raw.fif.gz")
    path.write_bytes(path.read_bytes()[:-400])
    recording = read_recording(path)
    np.testing.assert_allclose(recording.samples, VALUES[:200], rtol=1e-6)
    assert "truncated" in recording.warnings[0]


@pytest.mark.parametrize("stray", [0, 4])
def test_a_directory_may_list_only_real_tags(tmp_path, stray):
    path = fif(tmp_path)
    content, entries, place = bytearray(path.read_bytes()), b"", 0
    while place < len(content):
        entries += content[place : place + 12] + struct.pack(">i", place + stray)
        place += 16 + struct.unpack_from(">i", content, place + 8)[0]
    struct.pack_into(">i", content, 52, len(content))
    path.write_bytes(content + struct.pack(">4i", 102, 32, len(entries), -1) + entries)
    if stray:
        with pytest.raises(RecordingError, match="directory"):
            read_recording(path)
    else:
        assert len(read_recording(path).times) == 300
        path.write_bytes(content[:-500])
        assert len(read_recording(path).times) == 200
