"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import io
import os
import sys
from typing import Annotated

import typer

from bci_server import __version__
from bci_server.cli import offline, serving, streams
from bci_server.core.errors import BciError
from bci_server.runtime.logs import printable

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for _command in (
    serving.demo,
    serving.serve,
    streams.streams,
    streams.simulate,
    streams.replay,
    offline.inspect,
    offline.decoders,
    offline.train,
    offline.evaluate,
    offline.compare,
    streams.doctor,
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bci-server {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """A real-time brain-computer interface server: EEG in over LSL, predictions out. Start with `bci-server demo`."""


def main() -> None:
    # The matrices are small: more BLAS threads only cost time, and would make results depend on the machine.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)
    try:
        app(prog_name="bci-server")
    except BciError as error:
        _fail(str(error))
    except MemoryError:
        _fail("Memory ran out. Use fewer or shorter recordings, or fewer channels.")


def _fail(message: str) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(2)
