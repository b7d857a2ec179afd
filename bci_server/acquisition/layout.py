"""What a stream's description says: which amplifier it is, and what each of its channels holds."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bci_server.core.channels import Channel, ChannelType, channel_type, is_counter, is_trigger, microvolts_per
from bci_server.core.electrodes import apply_montage, has_pin_names
from bci_server.core.errors import StreamError, listing
from bci_server.core.signal import Reference, SignalInfo, parse_reference

Amplifier = Literal["biosemi", "brainamp", "recorder"]

# The element under which our own outlets put what LSL's usual description has no place for.
OWN_ELEMENT = "bci_server"
BRAINAMP_TRIGGER = "triggerstream"

_NAME_PREFIXES: dict[str, Amplifier] = {"biosemi": "biosemi", "brainamp": "brainamp", "brainvision rda": "recorder"}
_POWERS_OF_TEN = {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}  # as MNE-LSL writes volts, millivolts and so on
_CONTROL_CHARACTERS = re.compile(r"&#(?:0*(?:[0-8]|1[124-9]|2\d|3[01]));|[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BIOSEMI_LOWEST_RATE = 2048


@dataclass(frozen=True)
class Layout:
    """`columns`, `scales` and `unitless` run along `info.channels`. `triggers` maps a column to its name."""

    info: SignalInfo
    amplifier: Amplifier | None
    columns: list[int]
    scales: list[float]
    unitless: list[bool]
    triggers: dict[int, str]
    notes: list[str] = field(default_factory=list)


def amplifier_by_name(name: str) -> Amplifier | None:
    return next((kind for prefix, kind in _NAME_PREFIXES.items() if name.lower().startswith(prefix)), None)


def _text(element: Element, *paths: str) -> str:
    return next((found for path in paths if (found := element.findtext(path, "").strip())), "")


def _recognise(name: str, description: Element, labels: Sequence[str]) -> Amplifier | None:
    maker = _text(description, "acquisition/manufacturer", "manufacturer")
    by_description = amplifier_by_name(maker) or amplifier_by_name(_text(description, "acquisition/model"))
    return amplifier_by_name(name) or by_description or ("biosemi" if list(labels[:2]) == ["Trig1", "A1"] else None)


def _labels(entries: Sequence[Element]) -> list[str]:
    """Each channel's name, made up where there is none, and numbered where it repeats."""
    labels: dict[str, None] = {}
    for number, entry in enumerate(entries, 1):
        label = _text(entry, "label", "name") or f"Ch{number}"
        while label in labels:
            label = f"{label}-{number}"
        labels[label] = None
    return list(labels)


def _channel(label: str, entry: Element, trusted: bool) -> Channel:
    declared = _text(entry, "type").lower()
    if trusted and declared in get_args(ChannelType):
        return Channel(label, cast(ChannelType, declared), _text(entry, "alias") or None)
    return Channel(label, channel_type(label, declared))


def _count_size(entry: Element, description: Element) -> float | None:
    """The worth of one step of an integer sample, in the channel's unit."""
    names = ("scaling_factor", "scalingfactor")
    shared = (f"{place}/{name}" for place in (".", "*", "*/settings") for name in names)
    try:
        size = float(_text(entry, *names) or _text(description, *shared))
    except ValueError:
        return None
    return size if math.isfinite(size) and size else None


def _microvolts(entry: Element) -> float | None:
    unit = _text(entry, "unit", "units")
    return microvolts_per(unit) or _POWERS_OF_TEN.get(unit)


def _amplifier_notes(amplifier: Amplifier | None, info: SignalInfo) -> list[str]:
    notes = []
    if amplifier == "brainamp":
        notes.append(
            "BrainAmp's connector sends chunks of 100 ms unless it is set otherwise. No prediction can come sooner "
            "than its chunk: lower the chunk size there for quicker feedback."
        )
    if amplifier == "biosemi" and info.sample_rate < _BIOSEMI_LOWEST_RATE:
        notes.append(
            f"BioSemi's connector resamples to {info.sample_rate:g} Hz, which corrupts the trigger channel. "
            "Switch its resampling off, or send the markers on a marker stream."
        )
    if amplifier == "biosemi" and has_pin_names(info.eeg_names) and not any(each.alias for each in info.channels):
        notes.append("BioSemi names its inputs, not the electrodes. Name the cap with a montage, such as 'biosemi64'.")
    if info.unreferenced and info.reference == "none":
        notes.append("The signal is unreferenced and the reference is 'none', so common-mode noise stays in it.")
    return notes


def _own_reference(own: Element) -> Reference | None:
    names = tuple(each.text or "" for each in own.iterfind("reference_channel"))
    return names or parse_reference(_text(own, "reference") or None)


def read_layout(xml: str, montage: str | None = None, reference: Reference | None = None) -> Layout:
    """The layout of the stream whose whole description is `xml`, under the user's montage and reference."""
    try:
        root = ElementTree.fromstring(_CONTROL_CHARACTERS.sub("", xml))
    except ElementTree.ParseError as error:
        raise StreamError(f"The stream's description is not valid XML ({error}). Mend it in the connector.") from None
    name, count = root.findtext("name", ""), int(_text(root, "channel_count"))
    description = next(root.iterfind("desc"), Element("desc"))
    entries, notes = description.findall("channels/channel"), []
    if len(entries) != count:
        told = f"describes {len(entries)} channels but sends {count}" if entries else "does not name its channels"
        notes.append(f"The stream {told}, so they are called Ch1 to Ch{count}, and all are taken for EEG.")
        entries = [Element("channel")] * count
    labels, own = _labels(entries), description.find(OWN_ELEMENT)
    amplifier = _recognise(name, description, labels) if own is None else None
    columns, triggers = [], {}
    for column, (label, entry) in enumerate(zip(labels, entries, strict=True)):
        if own is None and is_counter(label):
            continue
        if own is None and (is_trigger(label) or is_trigger(_text(entry, "type"))):
            triggers[column] = label.lower()
        else:
            columns.append(column)
    if not columns:
        raise StreamError(f"Stream '{name}' has only {listing(labels)}, and no signal. Choose the EEG stream.")

    channels = tuple(_channel(labels[column], entries[column], own is not None) for column in columns)
    unreferenced = amplifier == "biosemi" or (own is not None and _text(own, "unreferenced") == "true")
    info = SignalInfo(name, float(_text(root, "nominal_srate")), channels, unreferenced, reference)
    if montage:
        info = replace(info, channels=apply_montage(channels, montage))
    if reference is None and own is not None:
        info = replace(info, reference=_own_reference(own))
    if isinstance(info.reference, tuple):
        info.bind(info.reference, "The reference")

    units = [_microvolts(entries[column]) for column in columns]
    sizes: list[float | None] = [1.0] * len(columns)
    # Floating-point samples are scaled already, though BrainAmp's still carry a factor.
    if _text(root, "channel_format").startswith("int"):
        sizes = [_count_size(entries[column], description) for column in columns]
        if not any(sizes):
            notes.append("The samples are whole numbers with no scaling factor, so each step is taken for one unit.")
    scales = [(unit or 1.0) * (size or 1.0) for unit, size in zip(units, sizes, strict=True)]
    unitless = [not (amplifier or unit) and each.type != "aux" for unit, each in zip(units, channels, strict=True)]
    return Layout(info, amplifier, columns, scales, unitless, triggers, notes + _amplifier_notes(amplifier, info))
