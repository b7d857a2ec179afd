"""The Python client.

with Client("http://127.0.0.1:8000") as client:
    headset = client.connect("BioSemi", montage="biosemi64")
    headset.decode(client.import_model("me.bci"), "early")
    for event in headset.events():
        print(event)
"""

from bci_server.client.drive import Drive, DriveState
from bci_server.client.events import Decision, Event, EventStream, Other, Prediction, Status
from bci_server.client.resources import Calibration, Client, Headset
from bci_server.core.errors import BciError

__all__ = [
    "BciError",
    "Calibration",
    "Client",
    "Decision",
    "Drive",
    "DriveState",
    "Event",
    "EventStream",
    "Headset",
    "Other",
    "Prediction",
    "Status",
]
