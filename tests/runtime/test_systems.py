"""What Windows and macOS do differently, as far as Linux can imitate it."""

import asyncio
import ctypes
import socket
import sys
import sysconfig
from itertools import islice
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest

from bci_server.acquisition.lsl import load_pylsl
from bci_server.core.errors import StreamError
from bci_server.runtime import systems
from tests.runtime.like_windows import tcp_pair
from tests.support.driving import get_moving, states, stop_reason
from tests.support.server import Server, is_running, until
from tests.support.signals import PARADIGMS, amplifier, recording, write_xdf


def test_the_main_path_with_spawn_a_tcp_link_and_a_coarse_clock(tmp_path):
    prefix, plague = [sys.executable, Path(__file__).with_name("like_windows.py")], tmp_path / "plague"
    upload = {"files": ("run.xdf", write_xdf(recording("drive", 10), tmp_path / "run.xdf").read_bytes())}
    with Server(tmp_path, prefix=prefix, env={"DIE_WHILE": str(plague)}) as server, amplifier() as device:
        headset = server.connect(device.name)
        assert "spawn_main" in " ".join(psutil.Process(server.get(headset)["pid"]).cmdline())
        calibration = server.calibrate(PARADIGMS["drive"])
        server.post(f"{calibration}/recordings", files=upload)
        server.post(f"{calibration}/train", {"decoder": "fbcca", "window_seconds": 1})
        lowest = psutil.Process().nice() + 10
        until(lambda: any(is_running(child) and child.nice() == min(lowest, 19) for child in server.children))
        model = until(lambda: server.get(calibration)["model"])
        server.call("PUT", f"{headset}/decoder", {"model": model, "mode": "continuous"})
        device.attend("forward")
        with server.socket(f"{headset}/drive") as drive:
            get_moving(drive)
            times = [state["time"] for state in islice(states(drive), 30)]
            assert times[-1] - times[0] > 1.0  # twenty a second would take 1.45 s
            get_moving(drive)
            server.post(f"{headset}/stop")
            assert stop_reason(drive) == "emergency stop"

        plague.touch()
        assert "died" in server.get("/v1/decoders", expect=422)["detail"]
        assert "died" in server.post("/v1/headsets", {"stream": device.name}, expect=422)["detail"]
        children = server.children
        assert server.stop() == 0
        assert not any(map(is_running, children))


def test_a_tcp_link_sends_at_once(monkeypatch):
    monkeypatch.setattr(socket, "socketpair", tcp_pair)
    for end in systems.link_sockets():
        with end:
            assert end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_failed_accept_leaves_the_listener_open(monkeypatch):
    failures = [OSError(64, "The specified network name is no longer available")] * 2

    class IocpProactor:
        async def accept(self, listener):
            if failures or listener.fileno() == -1:
                raise failures.pop() if failures else OSError("closed")
            return listener.accept()

    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(asyncio, "IocpProactor", IocpProactor, raising=False)
        windows.setattr(asyncio, "ProactorEventLoop", lambda proactor: proactor, raising=False)
        proactor = systems.new_event_loop()

    async def accept():
        with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as us:
            connection, address = await proactor.accept(listener)
            connection.close()
            assert address == us.getsockname()
        with pytest.raises(OSError, match="closed"):
            await proactor.accept(listener)

    asyncio.run(accept())
    assert not failures


def test_training_gives_up_its_priority_on_windows(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(ctypes, "windll", libraries := Mock(), raising=False)
        for priority in systems.Priority:
            systems.take_priority(priority)
    assert [call.args[1] for call in libraries.kernel32.SetPriorityClass.call_args_list] == [0x4000, 0x40]


@pytest.mark.parametrize(
    ("platform", "advice"),
    [
        ("win-amd64", "Visual C.. Redistributable .x64"),
        ("win-arm64", "x64 build of Python"),
        ("macosx-14.0-arm64", "Reinstall pylsl"),
        ("linux-aarch64", "glibc"),
    ],
)
def test_the_advice_on_a_missing_liblsl_fits_the_system(monkeypatch, platform, advice):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: platform)
    with pytest.raises(StreamError, match=advice):
        load_pylsl()
