"""LSL outlets for a signal and for markers."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from bci_server.acquisition.lsl import buffer_seconds, clock, library
from bci_server.acquisition.relay import Relay
from bci_server.conventions.description import OWN_ELEMENT
from bci_server.core.arrays import FloatArray
from bci_server.core.errors import OptionError, StreamError
from bci_server.core.limits import NAME_LENGTH
from bci_server.core.signal import SignalInfo

Fields = Sequence[tuple[str, str]]

# liblsl binds an outlet's ports to every interface, and has no setting against it.
OPEN_TO_ALL = (
    "An LSL outlet listens on every network interface, and LSL has no access control: any machine that reaches this "
    "one can read it. To keep it private, block TCP and UDP ports 16571 to 16603 in the firewall."
)

_DESCRIPTION_VERSION = "1"


def _stream_info(name: str, kind: str, channels: int, sample_rate: float, form: str, source_id: str) -> Any:
    if not name.strip() or not name.isprintable() or len(name) > 2 * NAME_LENGTH:
        raise OptionError(f"{name[:80]!r} cannot name a stream. Give a short line of text.")
    return library().StreamInfo(name, kind, channels, sample_rate, form, source_id)


class _Outlet:
    """Listed from its creation until `close`. What is pushed after that goes nowhere."""

    def __init__(self, description: Any) -> None:
        self.name: str = description.name()
        seconds = buffer_seconds(description.channel_count(), description.nominal_srate())
        try:
            self._outlet = library().StreamOutlet(description, max_buffered=seconds)
        except RuntimeError:
            raise StreamError(f"LSL could not open stream '{self.name}'. Run 'bci-server doctor'.") from None
        self._relay = Relay()

    def wait_for_consumer(self, timeout: float) -> bool:
        return bool((outlet := self._outlet) and outlet.wait_for_consumers(timeout))

    def close(self) -> None:
        self._outlet = None
        self._relay.close()


class MarkerOutlet(_Outlet):
    def __init__(self, name: str, source_id: str) -> None:
        super().__init__(_stream_info(name, "Markers", 1, 0.0, "string", source_id))

    def push(self, text: str, time: float | None = None) -> None:
        if outlet := self._outlet:
            outlet.push_sample([text.encode(errors="replace")], clock() if time is None else time)


class SignalOutlet(_Outlet):
    """Float samples. `channels` holds each channel's fields, and `sections` the description's other elements."""

    def __init__(
        self, name: str, source_id: str, sample_rate: float, channels: Sequence[Fields], sections: Mapping[str, Fields]
    ) -> None:
        description = _stream_info(name, "EEG", len(channels), sample_rate, "float32", source_id)
        listed = description.desc().append_child("channels")
        elements = [(listed.append_child("channel"), fields) for fields in channels]
        elements += [(description.desc().append_child(tag), fields) for tag, fields in sections.items()]
        for element, fields in elements:
            for key, value in fields:
                element.append_child_value(key, value)
        super().__init__(description)

    @classmethod
    def describing(cls, info: SignalInfo, source_id: str) -> Self:
        """An outlet from which a `Source` gets this very `info`."""
        channels = [
            [("label", each.name), ("type", each.type.upper()), ("unit", "microvolts"), ("alias", each.alias or "")]
            for each in info.channels
        ]
        own = [("version", _DESCRIPTION_VERSION), ("unreferenced", str(info.unreferenced).lower())]
        if isinstance(info.reference, tuple):
            own += [("reference_channel", name) for name in info.reference]
        elif info.reference:
            own.append(("reference", info.reference))
        return cls(info.name, source_id, info.sample_rate, channels, {OWN_ELEMENT: own})

    def push(self, samples: FloatArray, times: FloatArray | float | None = None) -> None:
        """Send (samples, channels), with a time for each sample or for the last one, which is now by default."""
        if outlet := self._outlet:
            stamps = clock() if times is None else times if isinstance(times, int | float) else times.tolist()
            outlet.push_chunk(samples, stamps)
