"""Which of a signal's channels a decoder reads, and against which reference."""

from dataclasses import dataclass

from bci_server.core.errors import ChannelMismatch
from bci_server.core.signal import Reference, SignalInfo
from bci_server.decoders.task import Task

# An average of a few neighbouring electrodes would cancel the response itself. Unless the user asks for one, it takes
# a cap of so many inputs, and so many of them with a good signal.
_FEWEST_FOR_AN_AVERAGE = 16
_FEWEST_GOOD_FOR_AN_AVERAGE = 8
_IMAGERY_HZ = 30.0


def reference_for(info: SignalInfo, trained_with: Reference = "none") -> Reference:
    """The user's choice for this signal, else the model's, else an average if the amplifier leaves that to us."""
    if info.reference is not None:
        return info.reference
    if trained_with != "none":
        return trained_with
    return "average" if info.unreferenced and len(info.eeg_names) >= _FEWEST_FOR_AN_AVERAGE else "none"


def check_bandwidth(info: SignalInfo, highest_hz: float | None) -> None:
    highest = highest_hz or _IMAGERY_HZ
    if info.sample_rate < 2.2 * highest:
        raise ChannelMismatch(
            f"'{info.name}' has {info.sample_rate:g} samples a second, too few for a response at {highest:g} Hz. "
            f"Set the amplifier to {2.2 * highest:.0f} or more."
        )


def too_few(channels: int, dropped: int) -> bool:
    """Decoding goes on while at least half of a model's electrodes are sound."""
    return 2 * dropped > channels


@dataclass(frozen=True)
class Wiring:
    """`columns` are taken from the signal, the decoder's own first. The other fields count within them."""

    columns: list[int]
    names: list[str]
    used: int
    essential: int  # faults count on the first so many: the decoder's own, and a named reference
    reference: list[int]
    fewest_in_reference: int
    named_reference: list[int]

    def cannot_spare(self, faulty: list[int]) -> bool:
        return too_few(self.used, len(faulty)) or any(column in self.named_reference for column in faulty)


def wire(info: SignalInfo, task: Task, reference: Reference) -> Wiring:
    used = info.bind(task.channels, "The model")
    check_bandwidth(info, task.paradigm.highest_frequency)
    if reference == "average":
        members = [index for index, channel in enumerate(info.channels) if channel.type == "eeg"]
    else:
        members = [] if reference == "none" else info.bind(reference, "The reference")
    columns = used + [column for column in dict.fromkeys(members) if column not in used]
    is_our_average = reference == "average" and info.unreferenced and info.reference is None
    in_reference = sorted({columns.index(column) for column in members})
    return Wiring(
        columns,
        [info.channels[column].name for column in columns],
        len(used),
        len(used) if reference == "average" else len(columns),
        in_reference,
        _FEWEST_GOOD_FOR_AN_AVERAGE if is_our_average else 1,
        [] if reference == "average" else in_reference,
    )
