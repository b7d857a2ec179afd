"""Options and output that the commands share."""

import json
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_server.core.progress import Progress, silent
from bci_server.runtime.logs import printable

if TYPE_CHECKING:
    from bci_server.core.signal import Recording


class Scope(StrEnum):
    machine = "machine"
    lan = "lan"


Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.", show_default=False)]
ParadigmName = Annotated[str, typer.Option(help="A TOML or JSON file, or a built-in paradigm's name.")]
Montage = Annotated[str | None, typer.Option(help="The cap: one of MNE's montages, such as biosemi64.")]
ReferenceName = Annotated[str | None, typer.Option(help="average, none, or channels: EX1,EX2.")]
LslScope = Annotated[Scope | None, typer.Option(help="Where to look for streams. By default, this machine.")]
LslPeers = Annotated[list[str] | None, typer.Option(metavar="HOST", help="Also look on this machine. Repeatable.")]


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2))


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(printable(each), overflow="fold") for each in headings), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error, and only if that is a terminal."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as parts
    from rich.console import Console

    columns = (parts.BarColumn(), parts.TaskProgressColumn(), parts.TimeElapsedColumn())
    stage = parts.TextColumn("{task.description}", markup=False)
    with parts.Progress(*columns, stage, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda share, text: bar.update(task, completed=share, description=printable(text))


def read(path: Path, montage: str | None = None, reference: str | None = None, **overruling: Any) -> "Recording":
    from bci_server.core.signal import parse_reference
    from bci_server.recordings import read_recording

    recording = read_recording(path, montage=montage, reference=parse_reference(reference), **overruling)
    for warning in recording.warnings:
        note(f"Warning: {warning}")
    return recording


def until_interrupted() -> threading.Event:
    """Set by Ctrl-C or SIGTERM."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From another thread: the interrupted one may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
