import re

import numpy as np
import pytest

from bci_server.core.errors import RecordingError
from bci_server.core.markers import Marker
from bci_server.recordings import read_recording
from tests.recordings.builders import VALUES, edit, muse, openbci

SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "latin-1 title": lambda text: ("Séance 1, 3 März\n\n" + text).encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": lambda text: re.sub(r"(-?\d+)\.(\d+)(?=[,\n])", r'"\1,\2"', text).encode(),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n").encode(),
    "trailing commas": lambda text: text.replace("\n", ",,\n").encode(),
    "no last line ending": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("build", [muse, openbci])
@pytest.mark.parametrize("form", SAVED_AS)
def test_the_same_however_it_is_saved(tmp_path, build, form):
    path = build(tmp_path)
    plain = read_recording(path)
    path.write_bytes(SAVED_AS[form](path.read_text()))
    saved = read_recording(path)
    np.testing.assert_array_equal(saved.samples, plain.samples)
    np.testing.assert_array_equal(saved.times, plain.times)
    assert (saved.info, saved.markers, saved.warnings) == (plain.info, plain.markers, ())


def test_muse(tmp_path):
    recording = read_recording(muse(tmp_path))
    np.testing.assert_array_equal(recording.samples, VALUES + 0.5)
    assert (recording.info.sample_rate, recording.info.names) == (256, ("TP9", "AF7", "Right AUX"))
    assert recording.markers == (Marker(pytest.approx(0.25), "2"),)


def test_mind_monitor(tmp_path):
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,AUX_RIGHT,Elements", "2024-03-01 11:59:59.000,,,,,/muse/event/on"]
    lines += [f"2024-03-01 12:00:{row / 256:06.3f},0.1,{a},{b},{c}" for row, (a, b, c) in enumerate(VALUES)]
    lines.insert(130, "2024-03-01 12:00:00.500,,,,,/Marker/1")
    (tmp_path / "mind.csv").write_text("\n".join(lines))
    recording = read_recording(tmp_path / "mind.csv")
    np.testing.assert_array_equal(recording.samples, VALUES)
    assert recording.info.names == ("TP9", "AF7", "Right AUX")
    assert recording.markers == (Marker(pytest.approx(0.5), "1"),)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1500.004,", "1500.004 s,", "line 3, column 1"),
        ("1500.004,", "1500,004,", "line 3 has 6 values"),
        (".", ",", "decimal commas"),
        ("timestamps", "index", "needs 'timestamps'"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(tmp_path, old, new, cause):
    with pytest.raises(RecordingError, match=cause):
        read_recording(edit(muse(tmp_path), old, new))


@pytest.mark.parametrize("count", [4, 8, 16])
@pytest.mark.parametrize("tail", ["", ", 0.1, 0.2, 0.3", ", 0.1, 0.2, 0.3, 12:00:53.329, 1557936053329"])
def test_openbci_without_names(tmp_path, count, tail):
    recording = read_recording(openbci(tmp_path, named=False, count=count, tail=tail))
    np.testing.assert_array_equal(recording.samples[:, :3], VALUES + 0.5)
    assert recording.info.names == tuple(f"Ch{place + 1}" for place in range(count))


def test_openbci_in_a_locale_with_decimal_commas(tmp_path):
    recording = read_recording(edit(openbci(tmp_path, named=False), ".", ","))
    np.testing.assert_array_equal(recording.samples[:, :3], VALUES + 0.5)


@pytest.mark.parametrize("named", [True, False])
def test_the_counter_shows_lost_samples(tmp_path, named):
    recording = read_recording(openbci(tmp_path, named=named, skip=(100, 101)))
    assert recording.gaps == (100,) and recording.times[198] == pytest.approx(0.8, abs=1e-4)
    assert recording.markers == (Marker(recording.times[198], "3"),) * named


def test_openbci_without_a_rate_is_refused(tmp_path):
    with pytest.raises(RecordingError, match="Sample Rate = 250"):
        read_recording(edit(openbci(tmp_path), "%Sample Rate = 250.0 Hz\n", ""))
