"""How decoding stands, as clients are told: the electrodes in use, the markers' lag, and what has been learned."""

from collections.abc import Iterator

from bci_server.core.condition import Condition
from bci_server.core.errors import listing
from bci_server.runtime.messages import JsonObject


def condition_fields(condition: Condition) -> JsonObject:
    return {
        "dropped_channels": list(condition.dropped_channels),
        "dropped_because": dict(zip(condition.dropped_channels, condition.faults, strict=True)),
        "lag_ms": condition.lag_ms,
        "learned": condition.learned,
        "refits": condition.refits,
        "why_not_drivable": condition.why_not_drivable,
    }


def changes(old: Condition, new: Condition) -> Iterator[str]:
    """A sentence for each."""
    for name, fault in zip(new.dropped_channels, new.faults, strict=True):
        if (name, fault) not in zip(old.dropped_channels, old.faults, strict=True):
            yield f"Channel {name} {fault}, and is left out."
    if back := [name for name in old.dropped_channels if name not in new.dropped_channels]:
        yield f"No longer left out: {listing(back)}."
    if new.lag_ms != old.lag_ms:
        if new.lag_ms is None:
            yield "The markers' lag is not known."
        else:
            yield f"The markers' lag against the calibration is {new.lag_ms:+.0f} ms."
    if new.learned != old.learned and new.learned:
        yield f"The model has learned from {new.learned} trial{'s' * (new.learned != 1)} of use."
