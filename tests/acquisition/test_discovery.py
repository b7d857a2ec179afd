import pytest

from bci_server.acquisition.discovery import find_stream, list_streams
from bci_server.acquisition.doctor import diagnose
from bci_server.core.errors import Conflict, NotFound, StreamError


def test_a_stream_is_listed_and_found(name, connector):
    amplifier = connector(f'BioSemi\'s "{name}"')
    found = find_stream(amplifier.name, wait=20)
    assert (found.type, found.channels, found.sample_rate, found.amplifier) == ("EEG", 3, 500, "biosemi")
    assert found in list_streams()


def test_an_unknown_name_says_how_to_look_further(name, connector, connect):
    with pytest.raises(NotFound, match=r"In reach: .* this machine only.*--lsl-peer HOST or --lsl-scope lan"):
        find_stream(name, wait=0)
    connector(name)
    assert connect(name, markers="no-such-cues").noted("No LSL stream is named 'no-such-cues' yet")


def test_two_streams_of_one_name_are_not_guessed_between(name, connector):
    connector(name, source_id="muse-1"), connector(name, source_id="muse-2")
    with pytest.raises(Conflict, match=r"muse-1.*muse-2"):
        find_stream(name)
    assert find_stream(name, "muse-2").source_id == "muse-2"
    with pytest.raises(NotFound, match=r"muse-1.*muse-2"):
        find_stream(name, "muse-3", wait=0)


def test_signal_and_markers_cannot_swap_places(name, connector, marker_connector, connect):
    connector(name), marker_connector(f"{name}-cues"), connector(f"{name}-irregular", rate=0)
    for other in ("cues", "irregular"):
        with pytest.raises(StreamError, match="it is no EEG"):
            find_stream(f"{name}-{other}")
    with pytest.raises(StreamError, match="not a marker stream"):
        connect(name, markers=name)


def test_the_doctor_names_the_scope_the_ports_and_the_peer_option(name, connector):
    connector(name)
    findings = {finding.name: finding for finding in diagnose(wait=0.5)}
    assert list(findings) == ["liblsl", "configuration", "scope", "ports", "peers", "streams"]
    assert all(finding.ok for finding in findings.values())
    assert "this machine only" in findings["scope"].detail
    assert "16571" in findings["ports"].detail
    assert "--lsl-peer" in findings["peers"].detail
