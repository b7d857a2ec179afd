"""An LSL stream's description, as it comes from an outlet or stands in an XDF file."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bci_server.conventions.layout import Amplifier, Column, Layout, arrange
from bci_server.conventions.names import is_counter
from bci_server.conventions.overrides import NO_OVERRIDES, Overrides
from bci_server.core.electrodes import apply_montage, has_pin_names
from bci_server.core.errors import StreamError, listing
from bci_server.core.signal import Reference, parse_reference

# The element under which our own outlets put what LSL's usual description has no place for.
OWN_ELEMENT = "bci_server"

_NAME_PREFIXES: dict[str, Amplifier] = {"biosemi": "biosemi", "brainamp": "brainamp", "brainvision rda": "recorder"}
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # as MNE-LSL writes units
_CONTROL_CHARACTERS = re.compile(r"&#(?:0*(?:[0-8]|1[124-9]|2\d|3[01]));|[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BIOSEMI_LOWEST_RATE = 2048


def parse_description(xml: str) -> Element:
    """liblsl lets control characters through, and XML does not."""
    if "<!DOCTYPE" in xml:  # its entities could expand without bound
        raise StreamError("A stream's description declares a document type, which LSL does not use.")
    try:
        return ElementTree.fromstring(_CONTROL_CHARACTERS.sub("", xml))
    except ElementTree.ParseError as error:
        raise StreamError(f"A stream's description is not valid XML ({error}). Mend it in the connector.") from None


def amplifier_by_name(name: str) -> Amplifier | None:
    return next((kind for prefix, kind in _NAME_PREFIXES.items() if name.lower().startswith(prefix)), None)


def channel_labels(root: Element, count: int) -> list[str]:
    """Empty where a channel has none."""
    entries = root.findall("desc/channels/channel")
    return [_text(entry, "label", "name") for entry in entries] if len(entries) == count else [""] * count


def read_layout(root: Element, count: int, rate: float, overrides: Overrides = NO_OVERRIDES) -> Layout:
    """The layout of the signal stream that `root` describes."""
    name, own = root.findtext("name", ""), root.find(f"desc/{OWN_ELEMENT}")
    description = next(root.iterfind("desc"), Element("desc"))
    entries, notes = description.findall("channels/channel"), []
    # Floating-point samples are scaled already, though BrainAmp's still carry a factor.
    in_steps = _text(root, "channel_format").lower().startswith("int")
    columns = [_column(entry, description, in_steps) for entry in entries[:count]]
    unnamed = _column(Element("channel"), description, in_steps)
    if entries and len(entries) != count:
        # Which entry is amiss cannot be told. As aliases, the labels serve only those who ask for them.
        columns = [Column("", each.unit, gain=each.gain, alias=each.name or None) for each in columns]
        notes.append(
            f"The stream describes {len(entries)} channels but sends {count}, so they are called Ch1 to Ch{count}. "
            "Name them with the setting 'channel_names'."
        )
    columns += [unnamed] * (count - len(columns))
    layout = arrange(name, rate, columns, overrides, is_ours=own is not None)
    if not layout.columns:
        found = listing(column.name for column in columns)
        raise StreamError(f"Stream '{name}' has only {found}, and no signal. Choose the EEG stream.")
    amplifier = _recognise(name, description, [column.name for column in columns]) if own is None else None
    info = replace(layout.info, unreferenced=amplifier == "biosemi")
    if own is not None:
        info = replace(info, unreferenced=_text(own, "unreferenced") == "true", reference=_own_reference(own))
    if amplifier == "biosemi" and layout.triggers and rate < _BIOSEMI_LOWEST_RATE:
        notes.append(
            f"BioSemi's connector resamples to {rate:g} Hz, which corrupts the trigger channel. "
            "Switch its resampling off, or send the markers on a marker stream."
        )
    if own is None and amplifier != "biosemi" and not overrides.channel_names:
        notes += _set_aside(columns, layout)
    if in_steps and not any(_step_size(entry, description) for entry in entries or [Element("channel")]):
        notes.append("The samples are whole numbers with no scaling factor, so each step is taken for one unit.")
    return replace(layout, info=info, amplifier=amplifier, notes=notes + layout.notes)


def with_cap(layout: Layout, montage: str | None, reference: Reference | None) -> Layout:
    """A headset's layout under the user's montage and reference, with advice on setting the amplifier up."""
    info = replace(layout.info, reference=reference or layout.info.reference)
    if montage:
        info = replace(info, channels=apply_montage(info.channels, montage))
    if isinstance(info.reference, tuple):
        info.bind(info.reference, "The reference")
    notes = []
    if info.names == tuple(f"Ch{place + 1}" for place in layout.columns) and not layout.notes:
        notes.append(
            f"The stream does not name its channels, so they are called Ch1 to {info.names[-1]}, and all are taken "
            "for EEG. Name them with the setting 'channel_names', or choose a montage."
        )
    if layout.amplifier == "brainamp":
        notes.append(
            "BrainAmp's connector sends chunks of 100 ms unless it is set otherwise. No prediction can come sooner "
            "than its chunk: lower the chunk size there for quicker feedback."
        )
    if layout.amplifier == "biosemi" and has_pin_names(info.eeg_names) and not any(c.alias for c in info.channels):
        notes.append("BioSemi names its inputs, not the electrodes. Name the cap with a montage, such as 'biosemi64'.")
    if info.unreferenced and info.reference == "none":
        notes.append("The signal is unreferenced and the reference is 'none', so common-mode noise stays in it.")
    return replace(layout, info=info, notes=layout.notes + notes)


def _set_aside(columns: Sequence[Column], layout: Layout) -> list[str]:
    """Notes on the channels that the stream declares to be something that their names say they are not."""
    counters = [each.name for each in columns if is_counter(each.name)]
    sensors = [
        channel.name
        for channel, column in zip(layout.info.channels, layout.columns, strict=True)
        if channel.type == "aux" and columns[column].kind.lower() == "eeg"
    ]
    found = {"Dropped, as it only counts": counters, "Not taken for EEG, though the stream says so": sensors}
    return [f"{why}: {listing(names)}." for why, names in found.items() if names]


def _text(element: Element, *paths: str) -> str:
    return next((found for path in paths if (found := element.findtext(path, "").strip())), "")


def _column(entry: Element, description: Element, in_steps: bool) -> Column:
    unit = _text(entry, "unit", "units")
    column = Column(
        _text(entry, "label", "name"),
        _POWERS_OF_TEN.get(unit, unit),
        _text(entry, "type"),
        alias=_text(entry, "alias") or None,
    )
    size = _step_size(entry, description) if in_steps and not column.is_trigger else None
    return replace(column, gain=size or 1.0)


def _step_size(entry: Element, description: Element) -> float | None:
    """The worth of one step of an integer sample, in the channel's unit."""
    names = ("scaling_factor", "scalingfactor")
    shared = (f"{place}/{name}" for place in (".", "*", "*/settings") for name in names)
    try:
        size = float((_text(entry, *names) or _text(description, *shared)).replace(",", "."))
    except ValueError:
        return None
    return size if math.isfinite(size) and size else None


def _recognise(name: str, description: Element, labels: Sequence[str]) -> Amplifier | None:
    maker = _text(description, "acquisition/manufacturer", "manufacturer")
    by_description = amplifier_by_name(maker) or amplifier_by_name(_text(description, "acquisition/model"))
    return amplifier_by_name(name) or by_description or ("biosemi" if list(labels[:2]) == ["Trig1", "A1"] else None)


def _own_reference(own: Element) -> Reference | None:
    names = tuple(each.text or "" for each in own.iterfind("reference_channel"))
    return names or parse_reference(_text(own, "reference") or None)
