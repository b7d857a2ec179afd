"""A recording as an MNE Raw."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.core.arrays import FloatArray
from bci_server.core.channels import Channel
from bci_server.core.markers import Marker

_JOINS = ("BAD boundary", "EDGE boundary")  # MNE's own marks, across which it neither filters nor cuts epochs


def raw_of(
    channels: Sequence[Channel],
    rate: float,
    samples: FloatArray,
    times: FloatArray,
    markers: Sequence[Marker],
    gaps: Sequence[int],
) -> Any:
    import mne

    kinds = ["misc" if channel.type == "aux" else channel.type for channel in channels]
    scales = np.array([[1.0 if kind == "misc" else 1e-6] for kind in kinds])
    info = mne.create_info([channel.name for channel in channels], rate, kinds, verbose="error")
    raw = mne.io.RawArray(samples.T * scales, info, verbose="error")
    # A Raw's clock only counts samples, so each marker goes to its place among them.
    places = [*np.interp([marker.time for marker in markers], times, np.arange(len(times))), *np.repeat(gaps, 2)]
    texts = [*(marker.text for marker in markers), *_JOINS * len(gaps)]
    return raw.set_annotations(mne.Annotations(np.array(places) / rate, 0.0, texts), verbose="error")
