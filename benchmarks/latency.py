"""The delay from an outlet's push to a client's receipt, beside the alternatives: `python -m benchmarks.latency`.

The contenders take turns, round after round, so that none takes a core from another and all meet the same machine.
"""

import argparse
import asyncio
import tempfile
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from itertools import cycle
from pathlib import Path

from bci_server.core.paradigms import load_paradigm
from benchmarks import alternatives
from benchmarks.listening import crowd, listen
from benchmarks.rig import SPAWN, Amplifier, percentiles, playing, process, simulated, trained
from tests.support.server import Server, until
from tests.support.signals import write_xdf

CONTENDERS = ("floor", "peer", "tsm", "lcmv-ar", "tsm while training", "tsm while refitting", "tsm with 50 clients")


def alternative(contender: str, amplifier: Amplifier, seconds: float):
    port = SPAWN.RawValue("i", 0)
    with process(getattr(alternatives, contender), amplifier.name, port):
        until(lambda: port.value)
        return asyncio.run(listen(f"http://127.0.0.1:{port.value}", amplifier, seconds))


@contextmanager
def losing_electrodes(amplifier: Amplifier):
    """Another one goes flat every other second, and each change starts a refit. Learning starts far fewer."""

    def lose() -> None:
        for electrode in cycle(range(1, amplifier.electrodes + 1)):
            amplifier.flat.value = electrode
            if done.wait(2.0):
                break
        amplifier.flat.value = 0

    done, thread = threading.Event(), threading.Thread(target=lose)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def ours(contender: str, amplifier: Amplifier, seconds: float, server: Server, models: dict, calibration: str):
    headset = server.connect(amplifier.name, montage="biosemi64")
    decoder, url = contender.split()[0], f"{server.url}{headset}/events"
    server.decode(headset, models[decoder], "continuous" if decoder == "tsm" else "early", learn=True)
    with ExitStack() as stack:

        def add_load() -> None:
            if decoder == "lcmv-ar":  # until then, each look is scored at every lag
                until(lambda: server.get(headset)["lag_ms"] is not None)
            if "training" in contender:
                server.post(f"{calibration}/train", {"decoder": "mi-select"})
            if "refitting" in contender:
                stack.enter_context(losing_electrodes(amplifier))
            if "clients" in contender:
                stack.enter_context(process(crowd, url, 49, ready := SPAWN.Event()))
                ready.wait(60)

        result = asyncio.run(listen(url, amplifier, seconds, decoder == "lcmv-ar", add_load))
    if "training" in contender:
        assert server.get(calibration)["state"] == "training", "training ended before the round did"
        server.post(f"{calibration}/cancel")
    server.call("DELETE", headset)
    return result


def report(delays: dict[str, list[float]], unseen: list[float]) -> None:
    found = {name: percentiles(values) for name, values in delays.items()}
    print(f"{'':22}{'median':>8}{'p99':>8}{'count':>7}")
    for name, (median, tail) in found.items():
        print(f"{name:22}{median:8.2f}{tail:8.2f}{len(delays[name]):7}")
    for name, other, rank, target in (
        ("tsm", "floor", 0, 1.7),
        ("tsm", "peer", 0, 0.28),
        ("tsm", "peer", 1, 1 / 2),
        ("tsm while training", "peer", 1, 1 / 2),
        ("tsm while refitting", "peer", 1, 1 / 2),
        ("lcmv-ar", "floor", 0, 2),
        ("tsm while training", "tsm", 0, 1.5),
        ("tsm with 50 clients", "tsm", 0, 1.5),
    ):
        if name in found and other in found:
            ratio = found[name][rank] / found[other][rank]
            verdict = "met" if ratio <= target else "MISSED"
            print(f"{name} / {other}, {('median', 'p99')[rank]}: {ratio:.2f} (at most {target:.2f}: {verdict})")
    if unseen:
        print(
            "the client sees more than latency_ms.total by {:.2f} ms (p99 {:.2f}; at most 1)".format(
                *percentiles(unseen)
            )
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=10, help="of each turn")
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    options = parser.parse_args()
    delays, unseen = defaultdict(list), []
    with tempfile.TemporaryDirectory() as scratch, Server(folder := Path(scratch)) as server:
        models = {"tsm": trained(folder, "drive-imagery", "tsm"), "lcmv-ar": trained(folder, "speller-40", "lcmv-ar")}
        calibration = server.calibrate(load_paradigm("drive-imagery"))
        long = write_xdf(simulated("drive-imagery", 40), folder / "long.xdf")
        server.post(f"{calibration}/recordings", files={"files": (long.name, long.read_bytes())})
        for contender in list(options.only) * options.rounds:
            amplifier = Amplifier(paradigm="speller-40" if contender == "lcmv-ar" else "drive-imagery")
            with playing(amplifier):
                turn = (contender, amplifier, options.seconds)
                found = alternative(*turn) if contender in CONTENDERS[:2] else ours(*turn, server, models, calibration)
            delays[contender] += found[0]
            unseen += found[1] if contender == "tsm" else []
    report(delays, unseen)


if __name__ == "__main__":
    main()
