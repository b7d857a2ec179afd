"""Wide streams, many headsets, faults and long runs: `python -m benchmarks.capacity wide|many|faults|soak|hours`."""

import argparse
import asyncio
import json
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from bci_server.acquisition.lsl import clock
from bci_server.core.events import Decision
from bci_server.core.markers import Marker
from bci_server.pipeline.pipeline import Pipeline
from bci_server.storage.model_file import load_model
from benchmarks.listening import listen
from benchmarks.rig import Amplifier, percentiles, playing, simulated, trained
from tests.support.driving import ARM, states, stop_reason
from tests.support.server import Server, unique, until


def start(server: Server, amplifier: Amplifier, model: Path) -> str:
    """The model's 64 electrodes are the amplifier's first; the average reference is over all of them."""
    headset = server.connect(amplifier.name)
    server.decode(headset, model, learn=True)
    return headset


def watch(server: Server, headsets: dict[str, Amplifier], seconds: float) -> dict[str, float]:
    workers = [psutil.Process(server.get(headset)["pid"]) for headset in headsets]
    front = psutil.Process(server.process.pid)
    for each in (front, *workers):
        each.cpu_percent()

    async def all_at_once():
        return await asyncio.gather(*(listen(f"{server.url}{h}/events", a, seconds) for h, a in headsets.items()))

    series = [delays for delays, _ in asyncio.run(all_at_once())]
    counters = [server.get(headset)["counters"] for headset in headsets]
    median, tail = percentiles([delay for delays in series for delay in delays])
    return {
        "median ms": median,
        "p99 ms": tail,
        "growth ms": float(np.mean([np.median(each[-30:]) - np.median(each[:30]) for each in series])),
        "gaps": sum(each["gaps"] for each in counters),
        "skipped": sum(each["skipped_windows"] for each in counters),
        "CPU % each": float(np.mean([each.cpu_percent() for each in workers])),
        "own MB each": float(np.mean([each.memory_full_info().uss for each in workers])) / 1e6,
        "server CPU %": front.cpu_percent(),
        "server MB": front.memory_info().rss / 1e6,
    }


def show(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()), flush=True)


def live(server: Server, model: Path, title: str, amplifiers: list[Amplifier], seconds: float, stretches: int = 1):
    with playing(*amplifiers):
        headsets = {start(server, amplifier, model): amplifier for amplifier in amplifiers}
        for _ in range(stretches):
            show(title, figures := watch(server, headsets, seconds))
        for headset in headsets:
            server.call("DELETE", headset)
    return figures


def faults(server: Server, model: Path) -> None:
    """How soon the drive's client hears of a stop, and how soon a restarted connector is decoded again."""
    name, found = unique("BioSemi"), defaultdict(list)
    with ExitStack() as connector:
        connector.enter_context(playing(amplifier := Amplifier(name=name)))
        headset = start(server, amplifier, model)
        with server.socket(f"{headset}/drive") as socket:

            def time_stop(title: str, fault) -> None:
                for state in states(socket):
                    if state["armed"]:
                        break
                    socket.send(json.dumps(ARM))
                began = clock()
                fault()
                stop_reason(socket)
                found[title].append(1e3 * (clock() - began))

            for _ in range(5):
                time_stop("POST stop", lambda: server.post(f"{headset}/stop"))
                time_stop("connector killed", connector.close)
                connector.enter_context(playing(amplifier := Amplifier(name=name)))
                until(lambda: server.get(headset)["state"] == "streaming")
                found["streaming again"].append(1e3 * (clock() - amplifier.origin.value))
                time.sleep(1.5)
    show("the worst of 5, in ms", {title: max(values) for title, values in found.items()})


def hours(folder: Path, count: float) -> None:
    """A recording over and over, on a clock that runs 0.3% slow, after a week of uptime."""
    source, model = simulated("speller-40", 1), load_model(trained(folder, "speller-40", "lcmv-ar"))
    pipeline, period, origin = Pipeline(model, source.info, "fixed"), 1.003 / source.info.sample_rate, 604_800.0
    places = np.searchsorted(source.times, [marker.time for marker in source.markers])
    truths = [model.paradigm.labels[model.paradigm.class_of(marker.text)] for marker in source.markers]
    rounds = round(3600 / (len(source.times) * period))
    for hour in range(round(count)):
        began, right, worst = time.process_time(), [], 0.0
        for turn in range(hour * rounds, (hour + 1) * rounds):
            times = origin + (turn * len(source.times) + np.arange(len(source.times))) * period
            events = [event for place in places for event in pipeline.mark(Marker(times[place], "trial"))]
            for chunk in replace(source, times=times).chunks(64):
                events += pipeline.feed(chunk)
            decisions = [event for event in events if isinstance(event, Decision)]
            right += [each.label == truth for each, truth in zip(decisions, truths, strict=True)]
            spans = [each.time - each.onset for each in decisions[20:]]
            worst = max(worst, float(np.ptp(spans)) / period)
        figures = {"accuracy": float(np.mean(right)), "spread of marker-to-decision, samples": worst}
        memory = psutil.Process().memory_info().rss / 1e6
        show(f"hour {hour + 1}", figures | {"CPU s": time.process_time() - began, "MB": memory})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("wide", "many", "faults", "soak", "hours"))
    part = parser.parse_args().part
    with tempfile.TemporaryDirectory() as scratch:
        if part == "hours":
            hours(Path(scratch), 8)
            return
        with Server(Path(scratch)) as server:
            model = trained(Path(scratch), "drive-imagery", "tsm", pins=True)
            if part == "wide":
                for electrodes, rate in ((280, 2048), (64, 16384), (128, 5000)):
                    live(server, model, f"{electrodes} at {rate} Hz", [Amplifier(electrodes, rate)], 20)
            elif part == "faults":
                faults(server, model)
            elif part == "soak":
                live(server, model, "two minutes", [Amplifier()], 118.5, stretches=10)
            else:
                for count in (1, 8, 16, 20, 24, 32):  # LSL finds no more outlets on one machine
                    figures = live(server, model, f"{count} headsets", [Amplifier() for _ in range(count)], 15)
                    if figures["gaps"] or figures["skipped"]:
                        break


if __name__ == "__main__":
    main()
