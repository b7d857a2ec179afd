"""Calibrate on a live stream, then print ten decisions.

bci-server serve
bci-server simulate --amplifier brainamp
python examples/client.py http://127.0.0.1:8000 BrainAmpSeries ssvep-4
"""

import sys
from itertools import islice

from bci_server.client import Client, Decision

url, stream, paradigm = sys.argv[1:]
with Client(url) as client:
    headset = client.connect(stream)
    calibration = client.calibrate(paradigm, headset)
    print("Recorded", calibration.wait_for_trials(3))
    headset.decode(calibration.train(), "early")
    with headset.events(["decision"]) as events:
        for decision in islice((event for event in events if isinstance(event, Decision)), 10):
            print(
                f"{decision.label} after {decision.seconds:.2f} s of signal, {decision.latency_ms['total']:.1f} ms ago"
            )
    headset.delete()
