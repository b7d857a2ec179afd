"""The one door to liblsl: it is loaded late, and always after its scope is set."""

import sysconfig
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from bci_server.acquisition.config import (
    DEFAULTS,
    SCOPE_KEY,
    Entries,
    Scope,
    as_text,
    members,
    parse_config,
    read_config,
    users_file,
)
from bci_server.acquisition.config import config_text as config_text
from bci_server.core.errors import StreamError
from bci_server.core.limits import MIB

_BUFFER_BYTES = 128 * MIB
_BUFFER_SECONDS = (10, 360)


@dataclass(frozen=True)
class Configuration:
    origin: str
    entries: Entries

    @property
    def multicasts(self) -> bool:
        return self.entries.get(SCOPE_KEY) != "machine"

    @property
    def peers(self) -> list[str]:
        """The other machines that are asked by name."""
        hosts = members(self.entries.get("lab.KnownPeers", ""))
        return [host for host in hosts if not host.startswith("127.") and host not in ("localhost", "::1")]

    @property
    def shared_port(self) -> int:
        return int(self.entries.get("ports.MulticastPort", 16571))

    @property
    def outlet_ports(self) -> range:
        first = int(self.entries.get("ports.BasePort", 16572))
        return range(first, min(first + int(self.entries.get("ports.PortRange", 32)), 1 << 16))

    @property
    def search_seconds(self) -> float:
        """How long one search takes to reach every stream: liblsl asks its peers only after a wait for multicast."""
        return float(self.entries.get("tuning.MulticastMinRTT", 0.5)) + 0.275


_lock = threading.RLock()
_chosen: Configuration | None = None
_in_force = False


def configure(scope: Scope | None = None, peers: Sequence[str] = ()) -> None:
    """Say where to look for streams, before this process first uses LSL.

    With neither argument the user's own configuration file holds, and without one LSL stays on this machine.
    """
    global _chosen
    with _lock:
        asked = scope is not None or bool(peers)
        if _chosen and not asked:
            return
        if not asked and (path := users_file()):
            wanted = Configuration(str(path), DEFAULTS | read_config(path))
        else:
            origin = "the scope and peer options" if asked else "the default"
            wanted = Configuration(origin, parse_config(config_text(scope, peers), origin))
        if not (_in_force and _chosen):
            _chosen = wanted
        elif (wanted.multicasts, wanted.peers) != (_chosen.multicasts, _chosen.peers):
            raise StreamError("LSL is already in use with another scope. Restart the program to change it.")


def configuration() -> Configuration:
    configure()
    assert _chosen
    return _chosen


def load_pylsl() -> Any:
    """pylsl, for what touches no network. Everything else goes through `library`."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError, AttributeError):
        raise StreamError(f"The LSL library (liblsl) cannot be loaded. {_remedy(sysconfig.get_platform())}") from None
    return pylsl


def _remedy(platform: str) -> str:
    """By the platform that Python was built for, which on Windows need not be the machine's."""
    by_hand = "install liblsl 1.17.7 or later and set PYLSL_LIB to its file."
    if platform == "win-arm64":
        return "pylsl brings none for an ARM64 Python. Install the x64 build of Python, which Windows on ARM can run."
    if platform.startswith("win"):
        return (
            "It needs MSVCP140.dll: install the Microsoft Visual C++ Redistributable "
            f"({'x86' if platform == 'win32' else 'x64'}). If you have that, {by_hand}"
        )
    if platform.startswith("macosx"):
        return f"Reinstall pylsl, which brings it along, or {by_hand}"
    return f"On Linux, pylsl brings it along only for x86-64 with glibc 2.35 or later. Elsewhere, {by_hand}"


def library() -> Any:
    """pylsl, with the configuration in force."""
    global _in_force
    pylsl = load_pylsl()
    with _lock:
        if not _in_force:
            try:
                pylsl.set_config_content(as_text(configuration().entries))
            except NotImplementedError:
                raise StreamError(
                    "This liblsl is too old to be told where to look for streams. "
                    "Install 1.17.7 or later, and set PYLSL_LIB to its file."
                ) from None
            _in_force = True
    return pylsl


@cache
def _clock() -> Callable[[], float]:
    try:
        return load_pylsl().local_clock
    except StreamError:
        return time.monotonic


def clock() -> float:
    """Seconds on LSL's clock, which all processes of a machine share."""
    return _clock()()


def buffer_seconds(channels: int, sample_rate: float) -> int:
    """How far a reader may fall behind before samples are dropped."""
    shortest, longest = _BUFFER_SECONDS
    return int(min(max(_BUFFER_BYTES / (4 * channels * max(sample_rate, 1)), shortest), longest))
