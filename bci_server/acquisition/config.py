"""liblsl's configuration: the text for a scope, and a check of the user's own file.

liblsl answers any flaw in its configuration by multicasting, so it is only ever given text that was checked here.
"""

import ipaddress
import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from bci_server.core.errors import OptionError, StreamError, listing, suggestion
from bci_server.core.text import decode_text

Scope = Literal["machine", "lan"]
Entries = dict[str, str]  # "section.Key" to value

SCOPES = ("machine", "lan")
LOOPBACK = "127.0.0.1"
SCOPE_KEY = "multicast.ResolveScope"
# Now and then liblsl sends a query just as a search ends, and waits out its longest round trip: 5 s unless it is told.
DEFAULTS = {"log.level": "-3", "tuning.MulticastMaxRTT": "0.5", "tuning.UnicastMaxRTT": "0.5"}

_HOST_NAME = re.compile(r"(?!-)[\w-]{1,63}(\.[\w-]{1,63})*\.?", re.ASCII)
_CHOICES = {
    SCOPE_KEY: ("machine", "link", "site", "organization", "global"),
    "ports.IPv6": ("disable", "disabled", "allow", "allowed", "force", "forced"),
}
_RANGES = {
    "log.level": (-3, 9),
    "ports.MulticastPort": (1, 65535),
    "ports.BasePort": (1, 65535),
    "ports.PortRange": (1, 65535),
    "tuning.MulticastMinRTT": (0, 60),
}
_ADDRESS_KEY = re.compile(r"multicast\.(\w+Addresses|AddressesOverride|Interfaces|ListenAddress)")


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True


def _checked_peer(peer: str) -> str:
    peer = peer.strip()
    numeric = re.fullmatch(r"[\d.]+", peer)
    if len(peer) > 253 or not _HOST_NAME.fullmatch(peer) or (numeric and not _is_address(peer)):
        raise OptionError(f"The LSL peer {peer[:80]!r} is no host name or IPv4 address. Give one host, with no port.")
    return peer


def members(value: str) -> list[str]:
    """The items of a set, which is written `{a, b}`."""
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def as_text(entries: Entries) -> str:
    sections: dict[str, str] = {}
    for name, value in entries.items():
        section, _, key = name.partition(".")
        sections[section] = f"{sections.get(section, '')}{key} = {value}\n"
    return "".join(f"[{section}]\n{lines}" for section, lines in sections.items())


def config_text(scope: Scope | None = None, peers: Sequence[str] = ()) -> str:
    """Look on this machine and on the peers, and with scope `lan` by multicast as well."""
    if scope is not None and scope not in SCOPES:
        raise OptionError(f"There is no LSL scope '{scope}'. {suggestion(scope, SCOPES)}")
    hosts = dict.fromkeys([LOOPBACK, *map(_checked_peer, peers)])
    on_loopback = {
        SCOPE_KEY: "machine",
        "multicast.MachineAddresses": f"{{{LOOPBACK}}}",
        "multicast.ListenAddress": LOOPBACK,
        "multicast.Interfaces": f"{{{LOOPBACK}}}",
    }
    return as_text(
        {
            "ports.IPv6": "disable",
            **({SCOPE_KEY: "site"} if scope == "lan" else on_loopback),
            # Only one outlet hears a query to the shared port, so each one's own port is asked too.
            "lab.KnownPeers": f"{{{', '.join(hosts)}}}",
            **DEFAULTS,
            "tuning.MulticastMinRTT": "0.05",
            "tuning.UnicastMinRTT": "0.1",
        }
    )


def _flaw(name: str, value: str) -> str | None:
    key = name.partition(".")[2]
    if name != SCOPE_KEY and get_close_matches(key.lower(), ["resolvescope"], cutoff=0.8):
        return f"'{key}' would be ignored: write 'ResolveScope', under [multicast]"
    if name in _CHOICES and value not in _CHOICES[name]:
        return f"{key} is '{value}', which is none of {listing(_CHOICES[name])}"
    if name in _RANGES:
        low, high = _RANGES[name]
        form = r"\d*\.?\d+" if name.startswith("tuning.") else r"-?\d{1,9}"
        if not re.fullmatch(form, value) or not low <= float(value) <= high:
            return f"{key} is '{value}', but must be a number from {low} to {high}"
    is_addresses = _ADDRESS_KEY.fullmatch(name)
    if (name == "lab.KnownPeers" or (is_addresses and key != "ListenAddress")) and value[0] + value[-1] != "{}":
        return f"{key} needs braces around its value, as in {{{LOOPBACK}}}"
    if is_addresses and (wrong := [item for item in members(value) if not _is_address(item)]):
        return f"{key} holds {listing(wrong)}, but takes IP addresses only"
    return None


def parse_config(text: str, origin: str) -> Entries:
    entries: Entries = {}
    section = ""
    for number, whole_line in enumerate(text.split("\n"), 1):
        line = re.sub(r"(^|\s)[;#].*", "", whole_line).strip()
        if heading := re.fullmatch(r"\[\s*(\w+)\s*\]", line):
            section = heading[1]
        elif line:
            key, _, value = (part.strip() for part in line.partition("="))
            name = f"{section}.{key}"
            if not (section and re.fullmatch(r"\w+", key) and value and value.isprintable()):
                flaw: str | None = "it is neither a [section] nor 'Key = value' under one"
            else:
                flaw = f"{key} is set twice" if name in entries else _flaw(name, value)
            if flaw:
                raise StreamError(
                    f"The LSL configuration {origin} is invalid in line {number}: {flaw}. "
                    "Mend it, or override it with --lsl-scope."
                )
            entries[name] = value
    return entries


def users_file() -> Path | None:
    """The file that liblsl would read."""
    if named := os.environ.get("LSLAPICFG"):
        return Path(named)
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    # os.path, unlike pathlib, copes with an account that has no home and with a folder that may not be read.
    return next((Path(path) for path in map(os.path.expanduser, places) if os.path.isfile(path)), None)  # noqa: PTH113


def read_config(path: Path) -> Entries:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise StreamError(
            f"The LSL configuration {path} cannot be read: {error.strerror}. "
            "Point LSLAPICFG at a readable file, unset it, or override it with --lsl-scope."
        ) from None
    entries = parse_config(decode_text(content), str(path))
    if not entries:
        raise StreamError(f"The LSL configuration {path} sets nothing. Remove it, or override it with --lsl-scope.")
    return entries
