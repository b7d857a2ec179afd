"""The server, its headsets and its calibrations, as objects."""

import os
import ssl
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import quote

from bci_server.client.clock import ServerClock
from bci_server.client.connection import Connection
from bci_server.client.drive import Drive
from bci_server.client.events import EventStream
from bci_server.core.errors import CalibrationError, NotFound
from bci_server.core.events import Mode
from bci_server.core.paradigm import Paradigm
from bci_server.core.paradigms import load_paradigm
from bci_server.core.progress import Progress, silent

_POLL_SECONDS = 0.1
# The endings of files that belong to a recording of the same name.
_PARTS = (".vmrk", ".amrk", ".eeg", ".dat", ".fdt", ".dap", ".rs3", ".cef", ".dpa", ".dpo", ".pnt", ".log", ".21e")
_WITH_PARTS = (".vhdr", ".ahdr", ".set", ".cdt", ".dat", ".eeg")


def _with_parts(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(each for each in path.iterdir() if each.is_file())
    beside = sorted(path.parent.iterdir()) if path.is_file() else []
    tables = [path.name.rpartition("_")[0] + ending for ending in ("_events.tsv", "_channels.tsv")]  # BIDS
    alike = [each for each in beside if each.stem in (path.stem, path.name) and each.suffix.lower() in _PARTS]
    return [path, *(alike if path.suffix.lower() in _WITH_PARTS else ()), *(c for c in beside if c.name in tables)]


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise NotFound(f"Cannot read '{path}': {error.strerror}. Check its path.") from error


class _Resource:
    _collection: str

    def __init__(self, connection: Connection, id: str) -> None:
        self.id = id
        self._connection, self._path = connection, f"/v1/{self._collection}/{quote(id, safe='')}"

    def info(self) -> dict[str, Any]:
        """The resource as the server has it now."""
        return self._connection.call("GET", self._path)

    def delete(self) -> None:
        """Remove it from the server."""
        self._connection.call("DELETE", self._path)


class Headset(_Resource):
    """A stream that the server is connected to. `Client.connect` makes one."""

    _collection = "headsets"

    def decode(self, model: str, mode: Mode, hop_seconds: float | None = None, *, learn: bool = False) -> None:
        """Run the model with this id, in place of any other. With `learn`, it learns from its own decisions."""
        choice = {"model": model, "mode": mode, "hop_seconds": hop_seconds, "learn": learn or None}
        self._connection.call("PUT", f"{self._path}/decoder", **choice)

    def save_model(self) -> str:
        """Store the running model, with what it has learned, as a new one. Returns its id."""
        return self._connection.call("POST", f"{self._path}/decoder/save")["id"]

    def stop_decoding(self) -> None:
        """Run no model. The signal is still received."""
        self._connection.call("DELETE", f"{self._path}/decoder")

    def mark(self, text: str, time: float | None = None) -> float:
        """Send a marker, at a time on the server's clock or now. Returns its time."""
        return self._connection.call("POST", f"{self._path}/markers", text=text, time=time)["time"]

    def events(self, topics: Iterable[str] = ("prediction", "decision", "status")) -> EventStream:
        """Listen from now on. Other topics include `quality`, `latency` and `signal`."""
        wanted = topics if isinstance(topics, str) else ",".join(topics)
        return EventStream(self._connection, f"{self._path}/events?topics={quote(wanted)}")

    def drive(self, commands: Mapping[str, Mapping[str, float]] | None = None) -> Drive:
        """Take control of the drive, and arm it if commands are given."""
        with ExitStack() as opened:
            clock = ServerClock(self._connection.socket(f"{self._path}/events?topics="))
            opened.callback(clock.close)
            drive = Drive(self._connection.socket(f"{self._path}/drive"), clock)
            opened.pop_all()
        if commands is not None:
            drive.arm(commands)
        return drive

    def spell(self, user: str, language: str | None = None) -> dict[str, Any]:
        """Put a speller on the running model, and return its text and keys. It reports on the topic `speller`."""
        return self._connection.call("PUT", f"{self._path}/speller", user=user, language=language)

    def stop_spelling(self) -> None:
        """End the speller. Its text is kept, and the model runs on."""
        self._connection.call("DELETE", f"{self._path}/speller")

    def emergency_stop(self) -> None:
        """Stop and disarm the drive, whoever controls it."""
        self._connection.call("POST", f"{self._path}/stop")

    def publish_decisions(self, name: str | None = None) -> str:
        """Also send each decision on an LSL marker stream, whose name is returned."""
        return self._connection.call("PUT", f"{self._path}/outlet", name=name)["outlet"]

    def record(self) -> str:
        """Record the run on the server: the signal, markers, decisions and drive messages. Returns its id."""
        return self._connection.call("PUT", f"{self._path}/recording")["id"]

    def stop_recording(self) -> None:
        """End the recording. Returns when its file is complete."""
        self._connection.call("DELETE", f"{self._path}/recording")


class Calibration(_Resource):
    """Labelled trials on the server, from a headset or from files. `Client.calibrate` makes one."""

    _collection = "calibrations"

    def upload(
        self, *files: str | Path, montage: str | None = None, reference: str | None = None, **overrides: Any
    ) -> dict[str, int]:
        """Add recordings, and return the trial counts. A recording's other files, and a folder's, come along.

        `overrides` are the route's other settings, such as `channel_names`.
        """
        paths = [part for file in files for part in _with_parts(Path(file))]
        given = {"montage": montage, "reference": reference} | overrides
        query = {name: value for name, value in given.items() if value}
        with ExitStack() as stack:
            parts = [("files", (path.name, stack.enter_context(_opened(path)))) for path in dict.fromkeys(paths)]
            return self._connection.request("POST", f"{self._path}/recordings", files=parts, params=query).json()[
                "trials"
            ]

    def collect_from(self, headset: Headset) -> None:
        """Record more trials from this headset: after a restart, or after training."""
        self._connection.call("PUT", f"{self._path}/headset", headset=headset.id)

    def wait_for_trials(self, each: int, timeout: float = 3600) -> dict[str, int]:
        """Wait until every class has so many trials, and return the counts."""
        deadline = time.monotonic() + timeout
        while min((info := self.info())["trials"].values()) < each:
            if info["error"] or not info["headset"] or time.monotonic() > deadline:
                remedy = info["error"] or "Check that a headset is attached, and that its markers are the paradigm's."
                raise CalibrationError(f"The trials are {info['trials']}, short of {each} each. {remedy}")
            time.sleep(_POLL_SECONDS)
        return info["trials"]

    def train(
        self,
        decoder: str = "auto",
        window_seconds: float | None = None,
        options: Mapping[str, bool | float | str] | None = None,
        *,
        start_from: str | None = None,
        progress: Progress = silent,
    ) -> str:
        """Train on the trials so far, wait for the model, and return its id."""
        request = {"decoder": decoder, "window_seconds": window_seconds, "options": dict(options or {})}
        self._connection.call("POST", f"{self._path}/train", **request, start_from=start_from)
        while (info := self.info())["state"] == "training":
            progress(info["progress"], info["stage"])
            time.sleep(_POLL_SECONDS)
        if info["state"] != "done":
            raise CalibrationError(info["error"])
        return info["model"]


class Client:
    """A connection to a running server. A refusal raises a `BciError` with the server's message.

    The token is BCI_SERVER_TOKEN by default. `tls` is for a server whose certificate is not publicly signed.
    """

    def __init__(
        self, url: str = "http://127.0.0.1:8000", token: str | None = None, tls: ssl.SSLContext | None = None
    ) -> None:
        self._connection = Connection(url, token or os.environ.get("BCI_SERVER_TOKEN"), tls)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection, as the end of a `with` block does. Headsets go on running."""
        self._connection.close()

    def streams(self) -> list[dict[str, Any]]:
        """The LSL streams that the server can see."""
        return self._connection.call("GET", "/v1/streams")

    def connect(
        self,
        stream: str,
        *,
        markers: str | None = None,
        source_id: str | None = None,
        montage: str | None = None,
        reference: str | Sequence[str] | None = None,
        marker_offset_ms: float | None = None,
        **others: Any,
    ) -> Headset:
        """Have the server connect to the LSL stream of this name. `markers` names a marker stream."""
        settings = others | {"markers": markers, "source_id": source_id, "montage": montage, "reference": reference}
        made = self._connection.call(
            "POST", "/v1/headsets", stream=stream, marker_offset_ms=marker_offset_ms, **settings
        )
        return self.headset(made["id"])

    def headset(self, id: str) -> Headset:
        """The headset with this id."""
        return Headset(self._connection, id)

    def headsets(self) -> list[Headset]:
        """All that the server is connected to."""
        return [self.headset(each["id"]) for each in self._connection.call("GET", "/v1/headsets")]

    def calibrate(
        self,
        paradigm: str | Path | Mapping[str, Any] | Paradigm,
        headset: Headset | None = None,
        user: str | None = None,
    ) -> Calibration:
        """Begin a calibration. `paradigm` is a built-in name, a file on this machine, or an object."""
        request = {"paradigm": load_paradigm(paradigm).to_dict(), "headset": headset and headset.id, "user": user}
        return self.calibration(self._connection.call("POST", "/v1/calibrations", **request)["id"])

    def calibration(self, id: str) -> Calibration:
        """The calibration with this id."""
        return Calibration(self._connection, id)

    def models(self) -> list[dict[str, Any]]:
        """Each stored model's id, paradigm, channels and scores."""
        return self._connection.call("GET", "/v1/models")

    def import_model(self, file: str | Path) -> str:
        """Give the server a `.bci` file. Returns the model's id."""
        with _opened(Path(file)) as content:
            return self._connection.request("POST", "/v1/models", content=content).json()["id"]

    def export_model(self, model: str, file: str | Path) -> None:
        """Save one of the server's models as a `.bci` file."""
        Path(file).write_bytes(self._connection.request("GET", f"/v1/models/{quote(model, safe='')}/file").content)

    def recordings(self) -> list[dict[str, Any]]:
        """The recorded runs, oldest first."""
        return self._connection.call("GET", "/v1/recordings")

    def export_recording(self, recording: str, file: str | Path) -> None:
        """Save a recorded run as an XDF file."""
        self._connection.download(f"/v1/recordings/{quote(recording, safe='')}/file", Path(file))

    def delete_recording(self, recording: str) -> None:
        """Remove a recorded run from the server's disk."""
        self._connection.call("DELETE", f"/v1/recordings/{quote(recording, safe='')}")
