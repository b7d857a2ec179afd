import errno
import logging
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from bci_server.core.channels import Channel
from bci_server.core.errors import RecordingError, StorageError
from bci_server.core.markers import Marker
from bci_server.core.signal import Chunk, SignalInfo
from bci_server.recordings import XdfWriter, read_recording
from tests.recordings.builders import INFO, VALUES


def chunk(first, start, count=100, follows_gap=False):
    return Chunk(VALUES[first : first + count], start + np.arange(count) / 100, follows_gap)


@pytest.mark.parametrize("reference", [None, "average", "none", ("EX1", "average")])
def test_everything_comes_back_exactly(tmp_path, reference):
    channels = (Channel("Fp1", "eeg", "A1"), Channel("Status", "emg"), Channel(" <é&\x01>", "aux"))
    info = SignalInfo("run.xdf", 100.1, channels, True, reference)
    times = 7000.123 + np.cumsum(np.random.default_rng(1).uniform(0.001, 0.02, 300))
    samples = np.where(VALUES > 990, np.nan, VALUES / 7)
    with XdfWriter(tmp_path / "run.xdf", info) as writer:
        for start in (0, 100, 200):
            writer.write_chunk(Chunk(samples[start : start + 100], times[start : start + 100], start != 100))
        writer.write_marker(Marker(times[40], " 中\0文 "))
    recording = read_recording(tmp_path / "run.xdf")
    np.testing.assert_array_equal(recording.samples, samples)
    np.testing.assert_array_equal(recording.times, times - times[0])
    assert (recording.info, recording.gaps, recording.warnings) == (info, (200,), ())
    assert recording.markers == (Marker(recording.times[40], " 中\0文 "),)


@pytest.mark.parametrize("marked", [True, False])
def test_pyxdf_opens_it_without_warnings(tmp_path, caplog, marked):
    chunks = [chunk(0, 50), chunk(100, 51.3, follows_gap=True), chunk(200, 90, follows_gap=True)]
    with XdfWriter(tmp_path / "run.xdf", INFO) as writer:
        for each in chunks:
            writer.write_chunk(each)
        if marked:
            writer.write_marker(Marker(51.5, "left"))
    with caplog.at_level(logging.WARNING):
        (signal, markers), _ = pyxdf.load_xdf(tmp_path / "run.xdf")
    assert not caplog.records
    np.testing.assert_array_equal(signal["time_series"], VALUES)
    np.testing.assert_array_equal(signal["time_stamps"], np.concatenate([each.times for each in chunks]))
    assert (list(markers["time_series"]), list(markers["time_stamps"])) == ([["left"]] * marked, [51.5] * marked)


@pytest.mark.parametrize("restart", [3.0, 50.1])
def test_markers_stay_with_their_samples_when_the_clock_jumps_back(tmp_path, restart):
    with XdfWriter(tmp_path / "run.xdf", INFO) as writer:
        writer.write_marker(Marker(50.2, "20"))
        writer.write_chunk(chunk(0, 50, 200))
        writer.write_marker(Marker(restart + 0.05, "205"))  # ahead of its samples
        writer.write_chunk(chunk(200, restart, follows_gap=True))
        writer.write_marker(Marker(51.9, "190"))  # late
        writer.write_marker(Marker(restart + 0.8, "280"))
    recording = read_recording(tmp_path / "run.xdf")
    assert recording.gaps == (200,) and (np.diff(recording.times) > 0).all()
    assert [marker.time for marker in recording.markers] == pytest.approx(recording.times[[20, 190, 205, 280]])


def test_a_cut_at_any_byte_loses_only_what_follows(tmp_path):
    path, cut = tmp_path / "run.xdf", tmp_path / "cut.xdf"
    with XdfWriter(path, INFO) as writer:
        for first in (0, 4):
            writer.write_chunk(chunk(first, 5 + first, 4, follows_gap=True))
            writer.write_marker(Marker(5 + first, "cue"))
    content = path.read_bytes()
    ends = np.array([content.index(row.tobytes()) + row.nbytes for row in VALUES[:8]])
    for length in range(ends[0] - 80, len(content)):
        cut.write_bytes(content[:length])
        if length < ends[0]:
            with pytest.raises(RecordingError):
                read_recording(cut)
            continue
        recording = read_recording(cut)
        np.testing.assert_array_equal(recording.samples, VALUES[: (ends <= length).sum()])
        assert len(recording.markers) == content[:length].count(b"cue")
        assert "truncated" in recording.warnings[0]


def test_what_is_flushed_is_readable_while_another_thread_syncs(tmp_path):
    with XdfWriter(tmp_path / "run.xdf", INFO) as writer:
        syncing = threading.Thread(target=lambda: [writer.sync() for _ in range(5)])
        syncing.start()
        for first in range(300):
            writer.write_chunk(chunk(first, first / 100, 1))
        writer.flush()
        np.testing.assert_array_equal(read_recording(tmp_path / "run.xdf").samples, VALUES)
    syncing.join()
    with pytest.raises(StorageError, match="closed"):
        writer.write_marker(Marker(0, "late"))


def test_a_full_disk_leaves_a_readable_file_and_writing_can_go_on(tmp_path, monkeypatch):
    with XdfWriter(tmp_path / "run.xdf", INFO) as writer:
        writer.write_chunk(chunk(0, 0))
        writer.flush()
        write = writer._file.write

        def write_half(content):
            write(content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch, pytest.raises(StorageError, match="No space left"):
            patch.setattr(writer._file, "write", write_half)
            writer.write_chunk(chunk(100, 1))
            writer.flush()
        writer.write_chunk(chunk(200, 2))
    recording = read_recording(tmp_path / "run.xdf")
    np.testing.assert_array_equal(recording.samples, np.r_[VALUES[:100], VALUES[200:]])
    assert (recording.gaps, recording.warnings) == ((100,), ())


def test_no_recording_is_overwritten_and_a_newer_version_is_refused(tmp_path):
    path = tmp_path / "run.xdf"
    with XdfWriter(path, INFO) as writer:
        writer.write_chunk(chunk(0, 0))
    for taken in (path, tmp_path / "absent" / "run.xdf"):
        with pytest.raises(StorageError):
            XdfWriter(taken, INFO)
    assert read_recording(path).info == replace(INFO, name="run.xdf")
    path.write_bytes(path.read_bytes().replace(b"<version>1</version>", b"<version>2</version>"))
    with pytest.raises(RecordingError, match=r"version 2.*Upgrade"):
        read_recording(path)


def test_a_file_from_the_first_release_opens_whole():
    recording = read_recording(Path(__file__).with_name("release") / "version-1.xdf")
    channels = (Channel("Oz", "eeg", "A29"), Channel("EX1", "aux"))
    assert recording.info == SignalInfo("version-1.xdf", 100.0, channels, True, ("EX1",))
    np.testing.assert_array_equal(recording.samples.ravel(), np.arange(400))
    assert (recording.markers, recording.gaps, recording.warnings) == ((Marker(0.5, "left"),), (100,), ())
