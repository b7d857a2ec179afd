import os
import re
import socket
import subprocess
import sys

import pytest

from bci_server.acquisition.config import config_text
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


OUTLETS = """
import sys
from bci_server.acquisition.outlets import MarkerOutlet
outlets = [MarkerOutlet(name, name) for name in ("first", "second", "third")]
outlets.pop().close()
print("ready", flush=True)
sys.stdin.read()
"""


def test_a_consumer_that_asks_only_on_the_shared_port_sees_every_outlet(tmp_path):
    """As liblsl 1.16 does. The outlets get ports of their own, apart from those of the other tests."""
    ports = "[ports]\nMulticastPort = 17571\nBasePort = 17572\nPortRange = 8\n"
    (tmp_path / "lsl.cfg").write_text(config_text().replace("[ports]\n", ports))
    pipes = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "env": os.environ | {"LSLAPICFG": f"{tmp_path}/lsl.cfg"},
    }
    with (
        subprocess.Popen([sys.executable, "-c", OUTLETS], **pipes) as sender,
        socket.socket(type=socket.SOCK_DGRAM) as asker,
    ):
        assert sender.stdout.readline().strip() == b"ready"
        asker.bind(("127.0.0.1", 0))
        asker.settimeout(20)
        asker.sendto(
            f"LSL:shortinfo\r\nsession_id='default'\r\n{asker.getsockname()[1]} 1\r\n".encode(), ("127.0.0.1", 17571)
        )
        assert {re.search(rb"<name>(\w+)", asker.recv(65536))[1] for _ in range(2)} == {b"first", b"second"}
