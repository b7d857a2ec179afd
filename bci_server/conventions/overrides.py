"""What the user states, where a connector or a file says nothing or is wrong."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bci_server.conventions.units import microvolts_per
from bci_server.core import limits
from bci_server.core.channels import channel_key
from bci_server.core.errors import OptionError, listing


@dataclass(frozen=True)
class Overrides:
    """Each field is a setting of the same name, for headsets and for files."""

    channel_names: tuple[str, ...] | None = None  # in the order of the channels; those left over are no EEG
    sample_rate: float | None = None
    unit: str | None = None  # of the values as they are sent or stored
    trigger_channel: str | None = None  # the signal's only trigger channel, or "none"
    marker_channel: str | None = None  # the channel of a marker stream that holds the code
    markers: str | None = None  # the only marker stream to read

    def __post_init__(self) -> None:
        if self.sample_rate is not None and not 1 <= self.sample_rate <= limits.SAMPLE_RATE:
            raise OptionError(f"The sample rate is {self.sample_rate:g} Hz. Give 1 to {limits.SAMPLE_RATE:g} Hz.")
        if self.unit is not None and not microvolts_per(self.unit):
            raise OptionError(f"The unit is {self.unit[:40]!r}. Give V, mV, uV or nV.")
        for name in self.channel_names or ():
            if not (0 < len(name.strip()) <= limits.NAME_LENGTH and name.isprintable()):
                raise OptionError(
                    f"{name[:40]!r} cannot name a channel. Give each 1 to {limits.NAME_LENGTH} visible characters."
                )
        keys = Counter(map(channel_key, self.channel_names or ()))
        if repeated := [name for name in self.channel_names or () if keys[channel_key(name)] > 1]:
            raise OptionError(f"The channel names {listing(repeated)} are alike. Give each channel a name of its own.")


NO_OVERRIDES = Overrides()


def parse_names(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Channel names as users write them: 'O1, Oz, O2', or a list."""
    names = given.split(",") if isinstance(given, str) else given
    return tuple(name.replace("\xa0", " ").strip() for name in names) if given and names else None
