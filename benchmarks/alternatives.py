"""What the latency is measured against. Each serves one client, ten times a second."""

import json
import threading

import numpy as np
from websockets.sync.server import serve

from bci_server.acquisition.lsl import library

HOP_SECONDS = 0.1


def _serve(handler, port) -> None:
    with serve(handler, "127.0.0.1", 0, compression=None) as server:
        port.value = server.socket.getsockname()[1]
        server.serve_forever()


def _message(time: float, label: str = "none") -> str:
    return json.dumps({"type": "prediction", "time": time, "label": label})


def floor(name: str, port) -> None:
    """An inlet straight to a WebSocket, in one thread, decoding nothing."""
    inlet = library().StreamInlet(library().resolve_byprop("name", name, timeout=10)[0])
    inlet.info(10)

    def relay(socket) -> None:
        due = 0.0
        while True:
            _, stamps = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
            if len(stamps) and stamps[-1] >= due:
                socket.send(_message(float(stamps[-1])))
                due = max(due + HOP_SECONDS, stamps[-1])

    _serve(relay, port)


def peer(name: str, port) -> None:
    """MNE-LSL and pyRiemann: 64 channels, 8–30 Hz, a second of signal, thinned to 128 Hz as ours is."""
    from mne_lsl import set_log_level
    from mne_lsl.stream import StreamLSL
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    set_log_level("ERROR")
    classifier = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    classifier.fit(np.random.default_rng(0).normal(size=(20, 64, 128)), np.arange(20) % 4)
    stream = StreamLSL(bufsize=1, name=name).connect(acquisition_delay=0.001, timeout=10)
    stream.pick(stream.ch_names[1:65])
    stream.filter(8, 30)
    arrived = threading.Event()

    def announce(data, stamps, info):
        arrived.set()
        return data, stamps

    stream.add_callback(announce)

    def decode(socket) -> None:
        hop = round(HOP_SECONDS * stream.info["sfreq"])
        chunk = stream.info["sfreq"] // 64
        while True:
            arrived.wait()
            arrived.clear()
            # The callback runs just before its chunk is counted.
            if stream.n_new_samples + chunk >= hop:
                while stream.n_new_samples < hop and not arrived.wait(0.0001):
                    pass
                window, stamps = stream.get_data()
                label = classifier.predict_proba(window[None, :, 15::16].astype(np.float64)).argmax()
                socket.send(_message(float(stamps[-1]), str(label)))

    _serve(decode, port)
