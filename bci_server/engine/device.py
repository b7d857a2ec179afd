"""Keeps a headset to the device that it first connected to, through restarts of its process and of the server."""

import socket

from bci_server.acquisition.discovery import THIS_MACHINE
from bci_server.acquisition.source import SourceSettings
from bci_server.acquisition.succession import is_lasting_id
from bci_server.conventions.overrides import parse_names
from bci_server.core.signal import parse_reference
from bci_server.runtime.messages import Connected
from bci_server.runtime.settings import HeadsetSettings
from bci_server.storage.headsets import HeadsetEntry

_KEY = "device"


def source_settings(settings: HeadsetSettings, entry: HeadsetEntry) -> SourceSettings:
    """What the user has set holds. What they have left open is as it was at the first connection."""
    given = settings.model_dump(include=set(HeadsetSettings.model_fields) - {"id"}, exclude_none=True)
    parsed = {"reference": parse_reference(settings.reference), "channel_names": parse_names(settings.channel_names)}
    return SourceSettings(**entry.extras.get(_KEY, {}) | given | parsed)


def forget_device(entry: HeadsetEntry) -> None:
    """A settings file says at each start which device it means."""
    if entry.from_settings_file:
        entry.extras.pop(_KEY, None)


def note_device(entry: HeadsetEntry, connected: Connected) -> bool:
    """True if this is the first connection."""
    if _KEY in entry.extras:
        return False
    # A laptop's name changes with its network, and a container's with each start.
    hostname = THIS_MACHINE if connected.hostname == socket.gethostname() else connected.hostname
    source_id = connected.source_id if is_lasting_id(connected.source_id) else None
    entry.extras[_KEY] = {"hostname": hostname, "source_id": source_id}
    return True
