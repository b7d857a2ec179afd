import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_server.core.errors import RecordingError
from bci_server.recordings import main_files, read_recording
from tests.recordings import builders
from tests.recordings.builders import EVERY_FORMAT

pytestmark = pytest.mark.filterwarnings("error")


def assert_sound(recording):
    samples, times = recording.samples, recording.times
    assert samples.dtype == np.float32 and samples.flags.c_contiguous
    assert samples.shape == (len(times), len(recording.info.channels))
    assert times.dtype == np.float64 and times[0] == 0 and (np.diff(times) > 0).all() and np.isfinite(times[-1])
    assert [marker.time for marker in recording.markers] == sorted(marker.time for marker in recording.markers)
    assert all(0 < gap < len(times) for gap in recording.gaps)


def test_real_files_give_the_expected_values(data_dir):
    for expected in json.loads((data_dir / "formats/expected.json").read_text("utf-8")):
        recording = read_recording(data_dir / "formats" / expected["file"])
        assert_sound(recording)
        found = (recording.info.sample_rate, *recording.samples.shape, len(recording.markers))
        assert found == tuple(expected[key] for key in ("sample_rate", "samples", "channels", "markers")), expected
        for marker, wanted in zip(recording.markers, expected["first_markers"], strict=False):
            assert (marker.time, marker.text) == (pytest.approx(wanted["time"], abs=1e-4), wanted["text"])


@pytest.mark.parametrize("name", ["bdf/Newtest17-256.bdf", "edf/fractional_record.edf", "gdf/openvibe_v1.gdf"])
def test_real_samples_agree_with_mne(data_dir, name):
    import mne

    recording = read_recording(data_dir / "formats" / name)
    theirs = mne.io.read_raw(data_dir / "formats" / name, verbose="error").get_data(recording.info.eeg_names)
    ours = recording.samples[:, recording.info.bind(recording.info.eeg_names, "The test")]
    np.testing.assert_allclose(ours, theirs.T * 1e6, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("build", EVERY_FORMAT)
def test_a_whole_file_is_read_silently_under_any_letter_case(tmp_path, build, capfd):
    path = build(tmp_path)
    path = path.rename(path.with_suffix(path.suffix.upper()))
    recording = read_recording(path, reference="average")
    assert_sound(recording)
    assert (recording.info.name, recording.info.reference) == (path.name, "average")
    assert (len(recording.times), recording.warnings, recording.gaps) == (300, (), ())
    assert recording.markers
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("build", EVERY_FORMAT)
def test_a_truncated_file_gives_what_it_holds(tmp_path, build):
    path = build(tmp_path)
    whole = read_recording(path)
    data = path.with_suffix(".eeg") if build is builders.brainvision else path
    data.write_bytes(data.read_bytes()[:-503])
    part = read_recording(path)
    assert 100 <= len(part.times) < 300
    np.testing.assert_array_equal(part.samples, whole.samples[: len(part.times)])
    assert "truncated" in " ".join(part.warnings)


DAMAGE = st.lists(
    st.tuples(
        st.integers(0, 1400) | st.integers(0, 10**5),
        st.integers(0, 8),
        st.binary(max_size=8) | st.sampled_from([b"-1", b"0", b"1e300", b"nan", b"99999999", b"\xff" * 8, b"\n", b'"']),
        st.booleans(),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("build", EVERY_FORMAT)
def test_damage_gives_a_sound_recording_or_a_message(tmp_path, build):
    path = build(tmp_path)
    originals = {part: part.read_bytes() for part in sorted(tmp_path.iterdir())}

    @settings(max_examples=settings().max_examples * 2)
    @given(st.sampled_from(list(originals)), DAMAGE, st.none() | st.integers(0, 8000))
    def check(target, damage, length):
        content = bytearray(originals[target])
        for place, removed, inserted, in_place in damage:
            place %= len(content)
            content[place : place + (len(inserted) if in_place else removed)] = inserted
        target.write_bytes(content[:length])
        try:
            assert_sound(read_recording(path))
        except RecordingError as error:
            assert path.name in str(error)
        finally:
            target.write_bytes(originals[target])

    check()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.edf", None, "no file"),
        ("empty.xdf", b"", "is empty"),
        ("notes.docx", b"x", "Known: .vhdr"),
        ("alone.eeg", b"xx", "'alone.vhdr' is missing"),
        *((f"page{ending}", b"<html>" * 99, "Cannot read") for ending in (".vhdr", ".edf", ".gdf", ".fif", ".csv")),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordingError, match=cause):
        read_recording(tmp_path / name)


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="is a folder"):
        read_recording(tmp_path)


def test_main_files_drops_companions_and_refuses_strays(tmp_path):
    header, table = builders.brainvision(tmp_path), builders.muse(tmp_path)
    header = header.rename(tmp_path / "other.vhdr")
    assert main_files(sorted(tmp_path.iterdir())) == [table, header]
    with pytest.raises(RecordingError, match="header"):
        main_files([table, tmp_path / "run.vmrk"])
    with pytest.raises(RecordingError, match="not a kind"):
        main_files([tmp_path / "photo.png"])


def test_memory_stays_near_the_result(tmp_path):
    header = builders.brainvision(tmp_path)
    header.with_suffix(".eeg").write_bytes(bytes(6 * 2_000_000))
    tracemalloc.start()
    recording = read_recording(header)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (recording.samples.nbytes + recording.times.nbytes)


def test_the_package_loads_no_heavy_library():
    code = "import sys, bci_server.recordings; assert not {'mne', 'pyxdf', 'scipy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
