"""The client of the speed benchmarks."""

import asyncio
import json
import time

from websockets.asyncio.client import connect

from bci_server.acquisition.lsl import clock
from benchmarks.rig import Amplifier


async def listen(url: str, amplifier: Amplifier, seconds: float, trials: bool = False, joined=None):
    """For each prediction, in ms: its delay from the push, and how much less `latency_ms.total` says than we see."""
    delays, unseen, refused = [], [], 0
    async with connect(url.replace("http", "ws", 1), compression=None, proxy=None, max_queue=None) as socket:
        cueing = asyncio.create_task(_cue(socket, await asyncio.to_thread(amplifier.onsets))) if trials else None
        if joined:
            await asyncio.to_thread(joined)
        began = time.monotonic() + 1.5  # once the window is full and the caches are warm
        while time.monotonic() < began + seconds:
            text = await asyncio.wait_for(socket.recv(), 30)
            received, message = clock(), json.loads(text)
            if message["type"] == "prediction" and time.monotonic() > began:
                if not message["label"]:
                    refused += 1
                    continue
                delays.append(1e3 * (received - amplifier.pushed_at(message["time"])))
                if "latency_ms" in message:
                    unseen.append(1e3 * (received - message["time"]) - message["latency_ms"]["total"])
        if cueing:
            cueing.cancel()
    assert refused < len(delays) / 4, f"{refused} windows were not decoded, and {len(delays)} were"
    return delays, unseen


async def _cue(socket, onsets) -> None:
    for onset in onsets:
        await socket.send(json.dumps({"type": "marker", "text": "trial", "time": onset}))
        await asyncio.sleep(onset - clock())


def crowd(url: str, count: int, ready) -> None:
    """So many more clients, which read everything."""

    async def read(socket) -> None:
        async for _ in socket:
            pass

    async def main() -> None:
        sockets = [await connect(url.replace("http", "ws", 1), compression=None, proxy=None) for _ in range(count)]
        ready.set()
        await asyncio.gather(*map(read, sockets))

    asyncio.run(main())
