"""Whether an earlier model's trials can join today's."""

from dataclasses import replace

from bci_server.core.channels import Channel, locate
from bci_server.core.errors import CalibrationError, ChannelMismatch, OptionError, listing
from bci_server.decoders.base import Decoder
from bci_server.decoders.task import Task

_OR_RECORDINGS = "or add the earlier recordings instead"


def continued_task(decoder: Decoder, earlier: Decoder) -> Task:
    """The decoder's task on the earlier model's channels, in their order."""
    now, then = decoder.task, earlier.task
    if type(earlier) is not type(decoder) or then.paradigm.kind != now.paradigm.kind:
        raise OptionError(
            f"The earlier model's decoder is '{earlier.name}' for {then.paradigm.kind}, and this one is "
            f"'{decoder.name}' for {now.paradigm.kind}. Use the same decoder, {_OR_RECORDINGS}."
        )
    if (then.window_samples, then.sample_rate) != (now.window_samples, now.sample_rate):
        raise OptionError(
            f"The earlier model's window is {then.window_seconds:g} s at {then.sample_rate:g} Hz, and this one is "
            f"{now.window_seconds:g} s at {now.sample_rate:g} Hz. Use the same window, {_OR_RECORDINGS}."
        )
    return task_on_earlier_channels(now, then)


def task_on_earlier_channels(now: Task, then: Task) -> Task:
    if set(then.paradigm.labels) != set(now.paradigm.labels):
        raise CalibrationError(
            f"The earlier model knows {listing(then.paradigm.labels)}, but the paradigm has "
            f"{listing(now.paradigm.labels)}. Use the same labels, or calibrate afresh."
        )
    columns = locate(then.channels, [Channel(name) for name in now.channels])
    if absent := [name for name, column in zip(then.channels, columns, strict=True) if column is None]:
        raise ChannelMismatch(
            f"The earlier model needs {listing(absent)}, which today's signal lacks or has no sound signal on. "
            f"Mend the electrodes, {_OR_RECORDINGS}."
        )
    return replace(now, channels=tuple(now.channels[column or 0] for column in columns))
