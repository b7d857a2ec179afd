import json
import shutil
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from bci_server.core.errors import RecordingError
from bci_server.recordings import main_files, read_recording, vendors
from tests.recordings import builders
from tests.recordings.builders import NAMES, RATE, VALUES
from tests.recordings.test_reading import assert_sound


def eeglab(folder, **changes):
    events = np.array(
        [("left", 51.0, 0.0), ("boundary", 100.5, 7.0)], [(k, "O") for k in ("type", "latency", "duration")]
    )
    fields = {"nbchan": 3, "pnts": 300, "trials": 1, "srate": float(RATE), "data": VALUES.T, "event": events}
    fields["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", "O")])
    savemat(folder / "run.set", {"EEG": fields | changes}, appendmat=False, do_compression=True)
    return folder / "run.set"


def neuroscan(folder):
    head = bytearray(b"Version 3.0".ljust(900, b"\0"))
    samples = VALUES.astype("<i2").tobytes()
    struct.pack_into("<H4xH", head, 370, 3, RATE)
    struct.pack_into("<i", head, 864, 300)
    struct.pack_into("<i", head, 886, 900 + 3 * 75 + len(samples))
    for name in NAMES:
        channel = bytearray(name.encode().ljust(75, b"\0"))
        struct.pack_into("<ff", channel, 19, len(head) / 1000, 1.0)
        struct.pack_into("<f8xf", channel, 59, 204.8, 1.0)
        head += channel
    event = struct.pack("<HBBi", 7, 0, 0, 900 + 3 * 75 + 6 * 51)
    (folder / "run.cnt").write_bytes(head + samples + struct.pack("<Bii", 1, len(event), 0) + event)
    return folder / "run.cnt"


def egi(folder):
    head = struct.pack(">i6hi5hih", 4, 2024, 1, 1, 0, 0, 0, 0, RATE, 3, 1, 0, 0, 300, 1) + b"left"
    (folder / "run.raw").write_bytes(head + np.c_[VALUES, np.arange(300) == 50].astype(">f4").tobytes())
    return folder / "run.raw"


def nedf(folder):
    montage = "".join(f"<Channel{place}>{name}</Channel{place}>" for place, name in enumerate(NAMES, 1))
    head = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>3</TotalNumberOfChannels>"
        f"<EEGSamplingRate>{RATE}</EEGSamplingRate><NumberOfRecordsOfEEG>300</NumberOfRecordsOfEEG>"
        f"<EEGMontage>{montage}</EEGMontage></EEGSettings></nedf>"
    )
    steps = np.rint(VALUES * 1e-6 * 6 * 8388607 / 2.4).astype(">i4").view("u1").reshape(300, 3, 4)[:, :, 1:]
    triggers = (9 * (np.arange(300) == 50)).astype(">i4").view("u1").reshape(300, 4)
    blocks = np.c_[np.zeros((60, 6), "u1"), np.c_[steps.reshape(300, 9), triggers].reshape(60, -1)]
    (folder / "run.nedf").write_bytes(head.encode().ljust(10240, b"\0") + blocks.tobytes())
    return folder / "run.nedf"


@pytest.mark.parametrize(("build", "text"), [(eeglab, "left"), (neuroscan, "7"), (egi, "left"), (nedf, "9")])
def test_a_vendors_file_gives_its_microvolts_and_its_marker_once(tmp_path, build, text):
    recording = read_recording(build(tmp_path))
    assert (recording.info.sample_rate, len(recording.info.eeg_names)) == (RATE, 3)
    np.testing.assert_allclose(recording.samples[:, :3], VALUES, atol=0.05)
    assert [(m.time, m.text) for m in recording.markers if m.text != "boundary"] == [(0.5, text)]
    assert recording.gaps == ((100,) if build is eeglab else ())


def test_real_files_give_the_expected_values(data_dir, capfd):
    for expected in json.loads((data_dir / "other_formats/expected.json").read_text("utf-8")):
        recording = read_recording(data_dir / "other_formats" / expected["file"])
        assert_sound(recording)
        found = (recording.info.sample_rate, *recording.samples.shape, len(recording.markers))
        assert found == tuple(expected[key] for key in ("sample_rate", "samples", "channels", "annotations")), expected
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("folder", "main"),
    [("NihonKohden", "MB0400FU.EEG"), ("curry", "test_sfreq_0.dat"), ("EGI/test_egi_pns.mff", "signal1.bin")],
)
def test_an_uploaded_folder_is_one_recording(data_dir, tmp_path, folder, main):
    for part in (data_dir / "other_formats" / folder).glob("*.*"):
        shutil.copyfile(part, tmp_path / part.name)
    (tmp_path / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    assert main_files(sorted(tmp_path.iterdir())) == [tmp_path / main]
    assert_sound(read_recording(tmp_path / main))


def test_v_amp_stores_one_value_more_than_it_lists(tmp_path):
    header = builders.brainvision(tmp_path, dtype="<f4")
    header.with_suffix(".eeg").write_bytes(np.c_[2 * VALUES, np.arange(300)].astype("<f4").tobytes())
    header.with_suffix(".vmrk").rename(header.with_suffix(".amrk"))
    builders.edit(header, "run.vmrk", "run.amrk").rename(header.with_suffix(".ahdr"))
    recording = read_recording(header.with_suffix(".eeg"))
    np.testing.assert_array_equal(recording.samples, VALUES)
    assert (len(recording.markers), recording.warnings) == (1, ())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"nbchan": 10**9}, "1e\\+09 channels"),
        ({"srate": 1e7}, "sample rate"),
        ({"pnts": 10**10, "data": "run.fdt"}, "far more than it holds"),
        ({"data": "../other.fdt"}, "outside its own folder"),
        ({"trials": 3}, "holds epochs"),
    ],
)
def test_a_files_claims_are_checked_before_memory_is_taken(tmp_path, changes, cause):
    (folder := tmp_path / "set").mkdir()
    for path in (folder / "run.fdt", tmp_path / "other.fdt"):
        path.write_bytes(VALUES.tobytes())
    with pytest.raises(RecordingError, match=cause):
        read_recording(eeglab(folder, **changes))


def test_a_set_that_would_unpack_to_gigabytes_is_refused(tmp_path):
    path, packed = eeglab(tmp_path), zlib.compress(struct.pack("<II", 14, 2**31))
    path.write_bytes(path.read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(RecordingError, match="unpacks to over"):
        read_recording(path)


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(vendors, "find_spec", lambda name: None)
    with pytest.raises(RecordingError, match=r"pip install '.\[formats\]'"):
        read_recording(nedf(tmp_path))
    assert_sound(read_recording(eeglab(tmp_path)))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("trials.mat", "scipy.io.loadmat.*bci_server.Classifier"),
        ("alone.fdt", "'alone.set' is missing"),
        ("epochs.eeg", "^(?!.*BrainVision).*not Nihon Kohden's"),
        *((f"page{ending}", "Cannot read") for ending in (".set", ".cnt", ".raw", ".nedf", ".cdt")),
    ],
)
def test_another_file_is_refused_as_what_it_is(tmp_path, name, cause):
    (tmp_path / name).write_bytes(b"<html>" * 999)
    with pytest.raises(RecordingError, match=cause):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(("rate", "per_second"), [(250, 1), (256, 1), (512, 1), (500, 1), (128, 1000), (250, 1000)])
def test_a_headbands_rate_is_measured(tmp_path, rate, per_second):
    stamps = 1.7e9 + np.delete(np.arange(3000), np.s_[700:900]) / rate + np.random.default_rng(0).normal(0, 1e-3, 2800)
    rows = "".join(f"{stamp * per_second:.4f},{row % 7},{row % 5}\n" for row, stamp in enumerate(stamps))
    (tmp_path / "band.csv").write_text(f"timestamps,TP9,TP10\n{rows}")
    assert read_recording(tmp_path / "band.csv").info.sample_rate == rate
