"""Why no stream shows."""

import socket
from collections import Counter
from dataclasses import dataclass

from bci_server.acquisition.config import LOOPBACK
from bci_server.acquisition.discovery import list_streams, scope_hint
from bci_server.acquisition.lsl import Configuration, configuration, library, load_pylsl
from bci_server.core.errors import BciError, listing


@dataclass(frozen=True, slots=True)
class Finding:
    name: str
    ok: bool
    detail: str


def _liblsl() -> Finding:
    try:
        pylsl = load_pylsl()
    except BciError as error:
        return Finding("liblsl", False, str(error))
    major, minor = divmod(pylsl.library_version(), 100)
    return Finding("liblsl", True, f"liblsl {major}.{minor} is loaded, through pylsl {pylsl.__version__}.")


def _is_free(port: int) -> bool:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((LOOPBACK, port))
        except (OSError, OverflowError):
            return False
    return True


def _ports(chosen: Configuration) -> Finding:
    shared, ports = chosen.shared_port, chosen.outlet_ports
    detail = (
        f"LSL uses UDP port {shared}, and TCP and UDP ports {ports[0]} to {ports[-1]}. "
        "A firewall on either machine must let them through."
    )
    if any(_is_free(port) for port in reversed(ports)):
        return Finding("ports", True, detail)
    return Finding("ports", False, f"{detail} All are taken here: close some streams, or raise PortRange.")


def _peers(chosen: Configuration) -> Finding:
    if not chosen.peers:
        detail = "No peer is named. --lsl-peer HOST reaches a stream on another machine, even where multicast fails."
        return Finding("peers", True, detail)
    unknown = []
    for peer in chosen.peers:
        try:
            socket.getaddrinfo(peer, None)
        except (OSError, UnicodeError):
            unknown.append(peer)
    if unknown:
        return Finding("peers", False, f"No address is known for {listing(unknown)}. Give --lsl-peer an IP address.")
    return Finding("peers", True, f"Streams are also looked for on {listing(chosen.peers)} (--lsl-peer).")


def _streams(wait: float) -> Finding:
    try:
        library()
    except BciError as error:
        return Finding("streams", False, str(error))
    streams = list_streams(wait)
    if not streams:
        return Finding(
            "streams",
            False,
            "No stream is in reach. Start the amplifier's LSL connector and link it, or try 'bci-server simulate'.",
        )
    detail = f"In reach: {listing(f'{each.name} on {each.hostname}' for each in streams)}."
    if repeated := [name for name, count in Counter(each.name for each in streams).items() if count > 1]:
        detail += f" Several are named {listing(repeated)}: choose by source_id."
    return Finding("streams", True, detail)


def diagnose(wait: float = 1.5) -> list[Finding]:
    """The checks in the order in which to mend them. Those that depend on a failed one are left out."""
    loaded = _liblsl()
    try:
        chosen = configuration()
    except BciError as error:
        return [loaded, Finding("configuration", False, str(error))]
    return [
        loaded,
        Finding("configuration", True, f"Taken from {chosen.origin}."),
        Finding("scope", True, scope_hint()),
        _ports(chosen),
        _peers(chosen),
        *([_streams(wait)] if loaded.ok else []),
    ]
