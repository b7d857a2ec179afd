import pytest

from bci_server.core.errors import RecordingError
from bci_server.recordings import main_files, read_recording
from tests.recordings import builders

EVENTS = "onset\tduration\ttrial_type\tvalue\n0.5\t1\tn/a\t1\n1.25\t0.5\tBAD_blink\tn/a\n2\t0\tright\t2\n"
CHANNELS = "name\ttype\tunits\tstatus\nC3\tEEG\tuV\tbad\nCz\tEEG\tuV\tgood\nC4\tVEOG\tuV\tn/a\n"


def bids(root, events=EVENTS, encoding="utf-8"):
    (folder := root / "sub-01" / "eeg").mkdir(parents=True)
    (folder / "sub-01_task-a_run-1_events.tsv").write_text(events, encoding)
    (folder / "sub-01_task-a_run-2_events.tsv").write_text("onset\ttrial_type\n1\tanother run's\n")
    (root / "task-a_channels.tsv").write_text(CHANNELS)
    return builders.brainvision(folder, stem="sub-01_task-a_run-1_eeg")


@pytest.mark.parametrize(
    ("events", "encoding"),
    [(EVENTS, "utf-8"), (EVENTS.replace("\t", ";").replace(".", ",").replace("onset", "Title\nOnset"), "utf-16")],
)
def test_the_tables_give_events_types_and_what_is_bad(tmp_path, events, encoding):
    recording = read_recording(bids(tmp_path, events, encoding))
    assert [(m.time, m.text) for m in recording.markers] == [(0.5, "1"), (1.25, "BAD_blink"), (2, "right")]
    assert (recording.bad_channels, recording.bad_spans) == (("C3",), ((1.25, 1.75),))
    assert [channel.type for channel in recording.info.channels] == ["eeg", "eeg", "eog"]


def test_the_user_chooses_the_column_of_the_markers(tmp_path):
    path = bids(tmp_path)
    recording = read_recording(path, marker_channel="value")
    assert ([marker.text for marker in recording.markers], len(recording.bad_spans)) == (["1", "2"], 1)
    with pytest.raises(RecordingError, match="no code"):
        read_recording(path, marker_channel="code")


def test_an_onset_that_is_no_number_is_refused_with_its_line(tmp_path):
    with pytest.raises(RecordingError, match=r"line 4 .* 'soon'"):
        read_recording(bids(tmp_path, EVENTS.replace("2\t0", "soon\t0")))


def test_a_data_sets_other_files_are_no_recordings(tmp_path):
    path = bids(tmp_path)
    others = [path.with_name(name) for name in ("participants.tsv", "README", "sub-01_task-a_eeg.json")]
    assert main_files([*sorted(path.parent.iterdir()), *others]) == [path]
