"""Prometheus metrics, read from the engine at each scrape so that the hot path pays nothing for them."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bci_server.engine.engine import Engine

_STATES = ("connecting", "streaming", "stalled", "lost")


class _EngineCollector(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def collect(self) -> Iterator[Metric]:
        by = ["headset", "stream"]
        state = GaugeMetricFamily("bci_headset_state", "1 for the state that a headset is in.", labels=[*by, "state"])
        armed = GaugeMetricFamily("bci_drive_armed", "Whether the drive is armed.", labels=by)
        clients = GaugeMetricFamily("bci_clients", "Clients of the events socket.", labels=by)
        bad = GaugeMetricFamily("bci_bad_channels", "EEG channels whose quality is not good.", labels=by)
        dropped = GaugeMetricFamily("bci_dropped_channels", "Electrodes that decoding does without.", labels=by)
        latency = GaugeMetricFamily(
            "bci_latency_seconds", "Of the last 1000 predictions.", labels=[*by, "stage", "percentile"]
        )
        counters: dict[str, CounterMetricFamily] = {}
        for headset in self._engine.headsets.values():
            view, who = headset.describe(), [headset.id, headset.settings.stream]
            for each in _STATES:
                state.add_metric([*who, each], view["state"] == each)
            armed.add_metric(who, view["armed"])
            clients.add_metric(who, view["clients"])
            dropped.add_metric(who, len(view["dropped_channels"]))
            eeg = {channel["name"] for channel in view["channels"] if channel["type"] == "eeg"}
            bad.add_metric(who, sum(each["state"] != "good" for name, each in view["quality"].items() if name in eeg))
            for stage, percentiles in view["latency_ms"].items():
                for percentile, milliseconds in percentiles.items():
                    latency.add_metric([*who, stage, percentile], milliseconds / 1000)
            for name, count in view["counters"].items():
                family = CounterMetricFamily(f"bci_{name}", f"The headset's {name.replace('_', ' ')}.", labels=by)
                counters.setdefault(name, family).add_metric(who, count)
        calibrations = GaugeMetricFamily("bci_calibrations", "Calibrations in each state.", labels=["state"])
        for name, count in Counter(each.entry.state for each in self._engine.calibrations.values()).items():
            calibrations.add_metric([name], count)
        yield from (state, armed, clients, bad, dropped, latency, calibrations, *counters.values())


def registry_for(engine: Engine) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_EngineCollector(engine))
    ProcessCollector(registry=registry)
    return registry
