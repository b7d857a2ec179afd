"""The parts of XDF that the writer and the reader share, and our own entry in a stream's header.

In our files a boundary chunk stands before each chunk of samples that follows a gap, and nowhere else.

A recorded run also has logs: streams of JSON objects, with a version of their own.
"""

import json
import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from enum import IntEnum
from typing import Literal, get_args
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bci_server.core.channels import Channel, ChannelType
from bci_server.core.signal import SignalInfo
from bci_server.recordings.assembly import Unreadable, damaged

FORMAT_VERSION = 1
LOG_VERSION = 1
Log = Literal["Decisions", "Drive", "Decoder"]  # each is its stream's type
LOGS: tuple[Log, ...] = get_args(Log)
MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
STAMPED = 8  # the byte before a sample gives the size of its timestamp

_MOST_DECODER_STARTS = 1000
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def chunk(tag: Tag, content: bytes) -> bytes:
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def stamped_rows(values: str, channels: int) -> np.dtype[np.void]:
    """The layout of samples that each carry a timestamp."""
    return np.dtype([("flag", "u1"), ("time", "<f8"), ("values", values, (channels,))])


def element(tag: str, parent: Element | None = None, /, **children: object) -> Element:
    made = Element(tag) if parent is None else SubElement(parent, tag)
    for key, value in children.items():
        SubElement(made, key).text = _NOT_IN_XML.sub("?", str(value))
    return made


def document(root: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(root, encoding="unicode").encode()


def describe(info: SignalInfo, desc: Element) -> None:
    """Adds the channels as other tools expect them, and our entry, whose JSON keeps any name exactly."""
    channels = element("channels", desc)
    for channel in info.channels:
        element("channel", channels, label=channel.name, type=channel.type.upper(), unit="microvolts")
    element("synchronization", desc, can_drop_samples="true")  # keeps pyxdf from smoothing over gaps
    element("bci_server", desc, version=FORMAT_VERSION, signal=json.dumps(asdict(info)))


def described(header: Element, rate: float, count: int) -> SignalInfo | None:
    """What `describe` wrote, or None for another program's stream."""
    entry = header.find("desc/bci_server")
    if entry is None:
        return None
    try:
        version = int(entry.findtext("version", ""))
        if version > FORMAT_VERSION:
            raise Unreadable(
                f"it has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bci-server."
            )
        signal = json.loads(entry.findtext("signal", ""))
        channels = tuple(Channel(each["name"], each["type"], each["alias"]) for each in signal["channels"])
        stored = signal["reference"]
        reference = stored if stored in (None, "average", "none") else tuple(map(str, stored))
        if len(channels) == count and all(map(_is_sound, channels)):
            return SignalInfo(str(signal["name"]), rate, channels, bool(signal["unreferenced"]), reference)
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise damaged("the description of its channels is damaged")


def decoder_starts(entries: Iterable[str], samples: int) -> tuple[tuple[int, int], ...]:
    """For `Recording`, from the Decoder log. An entry that is damaged, or lies beyond the samples, is left out."""
    found = []
    for text in entries:
        with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            entry = json.loads(text)
            first, live = int(entry["first_sample"]), int(entry["live_sample"])
            if 0 <= first <= live < samples:
                found.append((first, live))
    return tuple(found[:_MOST_DECODER_STARTS])


def _is_sound(channel: Channel) -> bool:
    named = isinstance(channel.name, str) and isinstance(channel.alias, str | None)
    return named and channel.type in get_args(ChannelType)
