"""Scopes beyond this machine are checked by the configuration that they produce, and never used."""

import os
import subprocess
import sys
import time

import pytest

from bci_server.acquisition import lsl
from bci_server.acquisition.config import as_text, config_text, parse_config, users_file
from bci_server.acquisition.discovery import scope_hint
from bci_server.acquisition.doctor import diagnose
from bci_server.core.errors import OptionError, StreamError


@pytest.fixture
def own_file(monkeypatch, tmp_path):
    """The user's file, in a process that has chosen no configuration yet."""
    lsl.library()  # the real liblsl keeps the tests' own scope, whatever is chosen below
    monkeypatch.setattr(lsl, "_chosen", None)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "own.cfg"))
    return tmp_path / "own.cfg"


def run(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, timeout=60
    )
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_the_default_stays_on_this_machine(own_file, monkeypatch):
    monkeypatch.setattr(lsl, "users_file", lambda: None)
    chosen = lsl.configuration()
    assert (chosen.multicasts, chosen.peers) == (False, [])
    assert chosen.entries["multicast.MachineAddresses"] == chosen.entries["lab.KnownPeers"] == "{127.0.0.1}"


def test_peers_are_asked_without_multicast_and_lan_multicasts():
    with_peers = parse_config(config_text(None, ["lab-pc.example", "192.0.2.7"]), "test")
    assert with_peers["lab.KnownPeers"] == "{127.0.0.1, lab-pc.example, 192.0.2.7}"
    assert with_peers["multicast.ResolveScope"] == "machine"
    assert parse_config(config_text("lan"), "test")["multicast.ResolveScope"] == "site"


@pytest.mark.parametrize("peer", ["", "a b", "a,b", "a}\n[multicast]", "host:16571", "192.0.2.999", "-x", "x" * 300])
def test_a_malformed_peer_is_refused(peer):
    with pytest.raises(OptionError, match="no host name"):
        config_text(peers=[peer])


def test_an_unknown_scope_is_refused():
    with pytest.raises(OptionError, match="machine and lan"):
        config_text("world")


def test_the_users_file_wins_however_it_was_saved(own_file):
    own_file.write_text("# lab\r\n [lab]\r\nKnownPeers = {192.0.2.7} ; the amplifier\r\n", encoding="utf-16")
    assert as_text(lsl.configuration().entries).endswith("[lab]\nKnownPeers = {192.0.2.7}\n")
    assert "multicast" in scope_hint()


def test_a_file_in_the_working_directory_is_found(monkeypatch, tmp_path):
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lsl_api.cfg").touch()
    assert users_file().resolve() == (tmp_path / "lsl_api.cfg").resolve()


def test_a_scope_overrides_even_a_broken_file(own_file):
    lsl.configure("machine")
    lsl.configure()
    assert not lsl.configuration().multicasts


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "cannot be read"),
        ("", "sets nothing"),
        ("[multicast\nResolveScope = machine", "line 1"),
        ("[multicast]\nResolveScope = local", "none of machine"),
        ("[multicast]\nresolvescope = machine", "would be ignored"),
        ("[lab]\nResolveScope = machine", "would be ignored"),
        ("[multicast]\nResolveScope = machine\nResolveScope = machine", "set twice"),
        ("[multicast]\nMachineAddresses = {localhost}", "IP addresses only"),
        ("[lab]\nKnownPeers = 127.0.0.1", "braces"),
        ("[log]\nlevel = 12", "from -3 to 9"),
    ],
)
def test_a_flawed_file_is_refused_rather_than_left_to_multicast(own_file, text, words):
    if text is not None:
        own_file.write_text(text)
    with pytest.raises(StreamError, match=words):
        lsl.configure()
    assert [(finding.name, finding.ok) for finding in diagnose()] == [("liblsl", True), ("configuration", False)]


def test_the_scope_cannot_change_once_lsl_is_in_use():
    lsl.library()
    lsl.configure("machine")
    with pytest.raises(StreamError, match="already in use"):
        lsl.configure(peers=["192.0.2.7"])


def test_liblsl_obeys_the_scope_and_finds_local_streams_with_it(name, connector, tmp_path):
    connector(name)
    elsewhere = tmp_path / "other-session.cfg"
    elsewhere.write_text(config_text().replace("[lab]\n", "[lab]\nSessionID = other\n"))
    code = (
        "from bci_server.acquisition import lsl, discovery; lsl.configure('machine');"
        f"print(discovery.find_stream('{name}', wait=20).name)"
    )
    assert run(code, LSLAPICFG=str(elsewhere)).strip() == name


def test_without_liblsl_the_clock_runs_and_the_doctor_says_why(tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    code = (
        "from bci_server.acquisition import doctor, lsl, replay, source;"
        "lsl.configure(); print(lsl.clock()); print(doctor.diagnose()[0])"
    )
    before = time.monotonic()
    now, finding = run(code, PYLSL_LIB=str(tmp_path / "liblsl.so")).splitlines()[-2:]
    assert before < float(now) < time.monotonic()
    assert "ok=False" in finding
    assert "PYLSL_LIB" in finding
